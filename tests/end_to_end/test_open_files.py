"""A base station that may open only 64 files."""

import contextlib
import resource
import signal
import socket
from functools import partial

import pytest

from protocol.keys import split_address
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
