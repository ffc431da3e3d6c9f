"""A base station that may open only 64 files."""

import contextlib
import errno
import resource
import signal
import socket
from functools import partial

import pytest

from deploy import api
from deploy.results.dashboard.feed import Feed
from deploy.results.record import recorder
from protocol.errors import RunError
from protocol.keys import split_address
from protocol.query import Query
from protocol.snapshot import Snapshot
from protocol.transport import Dealer
from tests.commands import FOREVER

pytestmark = pytest.mark.long
FEW_FILES = {"preexec_fn": partial(resource.setrlimit, resource.RLIMIT_NOFILE, (64, 64))}


def start_station(slotbid, *words):
    own = ("--bind", "tcp://127.0.0.1:*", "--json", "--out", "r", "--slots", FOREVER)
    return slotbid.start("bs", *own, *words, **FEW_FILES)


def assert_ends_whole(station):
    station.until_more_slots()
    station.process.send_signal(signal.SIGINT)
    summary = station.finish(130).json
    assert summary["failure"] is None
    assert not [event for event in station.events("lost") if event["slot"]]


@pytest.mark.parametrize("words", [(), ("--open",)])
def test_a_cell_with_more_ues_than_files_is_refused_before_the_run(slotbid, words):
    line = slotbid.refusal("bs", "--bind", "tcp://127.0.0.1:*", "--ues", 60, *words, **FEW_FILES)
    assert "ulimit -n" in line


def test_watchers_past_the_limit_are_told_so_and_leave_room_for_every_ue(slotbid):
    station, answers = start_station(slotbid, "--ues", 24), []
    with contextlib.ExitStack() as stack:
        for _ in range(60):
            feed = Feed(Dealer(station.address, None), station.address, 30)
            feed.ask(Query())
            try:
                answers.append(feed.wait_for(Snapshot, 30).phase)
                stack.callback(feed.close)
            except RunError as error:
                feed.close()
                answers.append("refused" if "ulimit -n" in str(error) else error)
        assert (answers[0], answers[-1], len(set(answers))) == ("joining", "refused", 2)
        slotbid.ue(station, "--processes", 24)
        station.until("running")
        assert_ends_whole(station)


def connect_idle(stack, station, count):
    host, port = split_address(station.address)
    for _ in range(count):
        stack.enter_context(socket.create_connection((host, int(port))))


def test_idle_connections_keep_no_ue_out(slotbid):
    station = start_station(slotbid, "--ues", 2)
    with contextlib.ExitStack() as stack:
        connect_idle(stack, station, 100)
        slotbid.ue(station, "--processes", 2)
        station.until("running")
        assert_ends_whole(station)


def test_bursts_of_connections_cost_the_record_nothing(slotbid):
    station = start_station(slotbid, "--ues", 1, "--slot-log", "--lost-after", 30)
    slotbid.ue(station)
    station.until("running")
    for _ in range(20):
        with contextlib.ExitStack() as stack:
            connect_idle(stack, station, 500)
    assert_ends_whole(station)
    assert len((station.record / "slots.csv").read_text().splitlines()) == station.json["slots"] + 1


def test_a_record_that_gets_no_file_advises_a_higher_limit(tmp_path, monkeypatch):
    def no_file(*_):
        raise OSError(errno.EMFILE, "Too many open files", "run.json")

    monkeypatch.setattr(recorder, "is_record_of", no_file)
    monkeypatch.setattr(recorder, "_FILE_WAIT_S", 0.0)
    with pytest.raises(RunError, match=r"open files; raise `ulimit -n`$"):
        api.run(ues=1, slots=10, out=tmp_path / "r")
