"""`bs` and `ue` as daemons: their logs, restarts and health check."""

import fcntl
import json
import os
import re
import signal
import socket
import struct
import subprocess
import time

import pytest

from deploy.results.record.folder import open_record
from tests.commands import FOREVER, wait_for
from tests.logs import entries, fetch

pytestmark = pytest.mark.long


def recorded_events(station):
    lines = (station.record / "events.jsonl").read_text().splitlines()
    return [f"slot {event['slot']:,}: {event['text']}" for event in map(json.loads, lines)]


def logged_events(text):
    return [said for _, said in entries(text) if re.match(r"slot [\d,]+: ", said)]


def test_every_event_is_logged_and_an_unread_log_stalls_no_slot(slotbid):
    """The UEs' and the base station's logs each overfill a pipe, which is read only at the end."""
    words = ("--ues", 60, "--slots", 100, "--lost-after", 60, "--plain", "--json", "--out", "r")
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    station = slotbid.start("bs", *words, "--bind", address, stderr=subprocess.PIPE)
    ues = slotbid.start("ue", "--connect", address, "--processes", 60, stderr=subprocess.PIPE)
    for daemon in (station, ues):
        fcntl.fcntl(daemon.process.stderr, fcntl.F_SETPIPE_SZ, 4_096)
    station.until("ended")
    log, ue_log = (each.process.communicate(timeout=60)[1].decode() for each in (station, ues))
    assert station.finish().json["complete"]
    assert min(len(log), len(ue_log)) > 4_096
    assert logged_events(log) == recorded_events(station)
    assert sum(" joined" in line for line in logged_events(log)) == 60
    assert sum(said.startswith("attached as UE") for _, said in entries(ue_log)) == 60


@pytest.mark.parametrize("has_keys", [False, True])
def test_each_restart_gets_a_record_of_its_own_and_its_ues_back(slotbid, has_keys):
    server = client = ()
    if has_keys:
        slotbid("keygen")
        server, client = ("--keys", "keys/server.key"), ("--keys", "keys/client.key")
    words = ("bs", "--ues", 2, "--slots", FOREVER, "--paced", "--out", "r", *server, "--bind")
    first = slotbid.start(*words, "tcp://127.0.0.1:*")
    ues = slotbid.ue(first, "--stay", "--processes", 2, *client)
    first.until("running")
    first.process.kill()
    first.finish(-signal.SIGKILL)
    later = []
    for _ in range(2):
        station = slotbid.start(*words, first.address)
        assert station.address == first.address
        kept = {path: path.read_bytes() for path in first.record.glob("*.*")}
        found = wait_for(lambda station=station: re.search(r"record is in (.*)\n", station.err))
        station.record = slotbid.folder / found[1]
        station.until("running")
        station.until_more_slots()
        station.process.terminate()
        assert logged_events(station.finish(143).err) == recorded_events(station)
        record = open_record(station.record)
        assert station.record == first.record / record.header.run
        assert (len(record.learnt.ues), record.summary.losses) == (2, 0)
        assert {path: path.read_bytes() for path in first.record.glob("*.*")} == kept
        later.append(station.record)
    assert sorted(path.parent for path in first.record.glob("*/run.json")) == sorted(later)
    assert sum(said.startswith("attached") for _, said in entries(ues.err)) >= 6
    assert "is not empty" in slotbid.refusal("run", "--out", "r")


def test_a_folder_of_other_files_is_still_refused(slotbid):
    (slotbid.folder / "thesis").mkdir()
    (slotbid.folder / "thesis/main.tex").touch()
    assert "is not empty" in slotbid.refusal("bs", "--out", "thesis", "--bind", "tcp://127.0.0.1:*")


def test_the_health_check_fails_only_while_the_base_station_gives_no_answer(slotbid):
    slotbid("keygen")
    words = ("--ues", 2, "--slots", FOREVER, "--keys", "keys/server.key", "--prometheus")
    station = slotbid.station(*words, 0)
    site, port = wait_for(lambda: re.search(r"(http://127.0.0.1:(\d+))/", station.err)).groups()
    assert [fetch(f"{site}/{page}") for page in ("healthz", "health")] == [(200, "ok\n")] * 2
    assert "slotbid_ues_attached 0.0" in fetch(f"{site}/metrics")[1]
    with socket.create_connection(("127.0.0.1", port)) as probe:  # as a load balancer's ends
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    (daemon,) = station.family()
    daemon.suspend()
    assert fetch(f"{site}/healthz")[0] == 503
    daemon.resume()
    slotbid("keygen", "--client", "late")
    slotbid.ue(station, "--count", 2, "--keys", "keys/client.key")
    station.until("running")
    assert fetch(f"{site}/healthz")[0] == 200
    assert "slotbid_ues_attached 2.0" in fetch(f"{site}/metrics")[1]
    again = ("bs", "--bind", "tcp://127.0.0.1:*", "--out", "r", *words, port)
    assert "another port" in slotbid.refusal(*again)
    assert not (slotbid.folder / "r").exists()
    station.process.terminate()
    assert "ERROR" not in dict(entries(station.finish(143).err))


def test_an_added_client_is_admitted_beside_the_first_after_a_restart(slotbid):
    slotbid("keygen")
    slotbid("keygen", "--client", "late")
    station = slotbid.station("--ues", 2, "--slots", 50, "--keys", "keys/server.key")
    for name in ("client", "late"):
        slotbid.ue(station, "--keys", f"keys/{name}.key")
    assert station.finish().json["complete"]


def test_a_ue_that_stays_waits_quietly_for_room(slotbid):
    station = slotbid.station("--ues", 1, "--slots", FOREVER, "--paced", "--lost-after", 1)
    holder = slotbid.ue(station)
    station.until("running")
    waiter = slotbid.ue(station, "--stay")
    wait_for(lambda: "the cell is full" in waiter.err)
    time.sleep(5)  # for another round of attempts
    holder.process.kill()
    station.until("joined", 2)
    assert (waiter.err.count("the cell is full"), waiter.err.count("waiting for")) == (1, 1)
    assert station.err.count("refused") <= 2


@pytest.mark.parametrize("processes", [1, 2])
def test_the_ues_of_a_run_that_fails_give_the_cause(slotbid, processes):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    ending = slotbid.start("ue", "--connect", address, "--processes", processes)
    staying = slotbid.start("ue", "--connect", address, env=os.environ | {"SLOTBID_STAY": "1"})
    wait_for(lambda: ending.err and staying.err)
    station = slotbid.station("--ues", 5, "--join-timeout", 4, "--bind", address)
    wait_for(lambda: "ERROR" in staying.err)
    for log in (station.finish(1).err, ending.finish(1).err, staying.err):
        assert "no process attached as UE" in dict(entries(log))["ERROR"]
    assert "the run has ended" not in ending.err
    assert slotbid.station("--ues", 1, "--slots", 50, "--bind", address).finish().json["complete"]


def test_a_process_that_finds_the_cell_full_says_so_though_the_run_ends(slotbid):
    station = slotbid.station("--ues", 4, "--slots", 2_000)
    ues = slotbid.ue(station, "--count", 6, "--processes", 3)
    assert station.finish().json["complete"]
    (error,) = [said for level, said in entries(ues.finish(1).err) if level == "ERROR"]
    assert "the cell is full" in error
