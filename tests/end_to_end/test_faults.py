"""The table of faults in `docs/faults.md`, with real processes."""

import contextlib
import random
import signal
import socket
import stat
import time

import msgpack
import pytest
import zmq

from deploy import api
from protocol.codec import encode
from tests.commands import FOREVER, ROOT
from tests.rig import balanced, job_for, welcome_for


def running(slotbid, count, *ue_options):
    station = slotbid.station("--ues", count, "--slots", FOREVER, "--lost-after", 2)
    ues = [slotbid.ue(station, "--id", ue, *ue_options) for ue in range(count)]
    station.until("running")
    return station, ues


def stopped(station):
    station.process.send_signal(signal.SIGINT)
    return station.finish(130).json


def test_a_killed_ue_is_lost_and_a_frozen_one_returns_with_its_queue(slotbid):
    station, ues = running(slotbid, 3)
    station.until_more_slots()
    ues[0].process.kill()
    assert "UE 0 is lost" in station.until("lost")["text"]
    ues[1].process.suspend()
    assert "UE 1 is lost" in station.until("lost", 2)["text"]
    station.until_more_slots()
    ues[1].process.resume()
    station.until("returned")
    slotbid.ue(station)
    assert "UE 0 joined" in station.until("joined", 4)["text"]
    station.until_more_slots()
    summary = stopped(station)
    assert [ue["partial"] for ue in summary["ues"]] == [True, False, False]
    assert balanced(summary)
    undisturbed = api.run(ues=3, slots=summary["slots"])
    assert summary["ues"][1]["fragments_arrived"] == undisturbed["ues"][1]["fragments_arrived"]


@pytest.mark.long
def test_when_the_base_station_dies_ues_exit_or_stay_for_the_next_run(slotbid):
    station = slotbid.station("--ues", 2, "--slots", FOREVER)
    leaving, staying = slotbid.ue(station, "--patience", 3), slotbid.ue(station, "--stay")
    station.until("running")
    station.family()[0].kill()
    assert "the base station was killed by signal 9" in station.finish(1).err
    assert "has been silent" in leaving.finish(1).err
    for _ in range(2):
        following = slotbid.station("--ues", 1, "--slots", 300, "--bind", station.address)
        assert following.finish().json["digest"] == api.run(ues=1, slots=300)["digest"]
    assert staying.process.poll() is None


def test_a_time_out_names_the_missing_ues(slotbid):
    station = slotbid.station("--ues", 3, "--join-timeout", 1)
    assert "no process attached as UE 0-2 in 1 s" in station.finish(1).err


@pytest.mark.long
def test_a_ue_that_cannot_be_attached_says_why_and_the_cell_is_unharmed(slotbid):
    slotbid("keygen", "ours")
    slotbid("keygen", "theirs")
    keys = slotbid.folder / "ours/client.key"
    assert stat.S_IMODE(keys.stat().st_mode) == 0o600
    # It knows the base station's public key, but its own is not on the list.
    strangers = (slotbid.folder / "theirs/client.key").read_text().partition("peers")[0]
    (slotbid.folder / "unlisted.key").write_text(
        strangers + "".join(keys.read_text().partition("peers")[1:])
    )
    station = slotbid.station("--ues", 1, "--slots", FOREVER, "--keys", "ours/server.key")
    slotbid.ue(station, "--keys", keys)
    station.until("running")
    refused = [
        ("UE id 0 is taken", slotbid.ue(station, "--keys", keys, "--id", 0)),
        ("the cell is full", slotbid.ue(station, "--keys", keys)),
        ("--keys", slotbid.ue(station)),
        ("--keys", slotbid.ue(station, "--keys", "theirs/client.key")),
        ("--keys", slotbid.ue(station, "--keys", "unlisted.key")),
        ("--keys", slotbid.start("watch", "--connect", station.address, "--wait", 60)),
    ]
    for reason, peer in refused:
        assert reason in peer.finish(1).err
    summary = stopped(station)
    assert (summary["losses"], len(station.events("joined"))) == (0, 1)


JUNK = [b"", b"\xc1", b"\x91" * 5_000, msgpack.packb([5, b"\xe0"]), msgpack.packb([-1, None, b"1"])]


@pytest.mark.parametrize("options", [(), ("--keys", "keys/server.key"), ("--insecure",)])
@pytest.mark.long
def test_only_an_insecure_cell_takes_in_a_strangers_message_of_many_frames(slotbid, options):
    assert "One message of very many frames" in (ROOT / "docs/faults.md").read_text()
    slotbid("keygen", "keys")
    station = slotbid.station("--ues", 1, *options)
    host, port = station.address.removeprefix("tcp://").split(":")
    (daemon,) = station.family()
    before = daemon.memory_info().rss
    # ZMTP 3.1 with the NULL mechanism, and then long frames that each announce a further one.
    greeting = (b"\xff" + bytes(8) + b"\x7f\x03\x01NULL").ljust(64, b"\0")
    ready = b"\x04\x1c\x05READY\x0bSocket-Type\0\0\0\x06DEALER"
    frame = b"\x03" + (10**6).to_bytes(8) + b"x" * 10**6
    with socket.create_connection((host, int(port)), 60) as sock:
        with contextlib.suppress(ConnectionError):
            sock.sendall(greeting)
            sock.makefile("rb").read(64)
            for data in [ready, *[frame] * 100]:
                sock.sendall(data)
        assert (daemon.memory_info().rss - before < 50e6) == ("--insecure" not in options)


@pytest.mark.long
def test_a_flood_at_the_base_station_is_counted_and_dropped(slotbid):
    station = slotbid.station("--ues", 2, "--slots", 3_000, "--insecure")
    address = station.address
    (daemon,) = station.family()
    with zmq.Context() as context, context.socket(zmq.DEALER) as sock:
        sock.rcvtimeo, sock.sndtimeo, sock.linger = 60_000, 60_000, 0
        sock.connect(address)
        before = daemon.memory_info().rss
        for _ in range(300):
            sock.send(b"\xc1" * 10**6)
        sock.send(msgpack.packb({"type": "hello", "version": 2}))
        assert "speaks protocol 1, not 2" in msgpack.unpackb(sock.recv())["reason"]
        assert daemon.memory_info().rss - before < 100e6
        for frame in JUNK:
            sock.send(frame)
        assert msgpack.unpackb(sock.recv()) == {"type": "rejoin"}
        slotbid.ue(station, "--count", 2)
        station.until("running")
        for frame in JUNK * 150:
            sock.send(frame)
        sock.send_multipart([b"poses as a route", msgpack.packb([0, b"\0"])])
        sock.send(bytes(3 * 2**20))
        summary = station.finish().json
    assert summary["digest"] == api.run(ues=2, slots=3_000)["digest"]
    assert summary["dropped"]["malformed"] > 300
    assert summary["dropped"]["unseated"] > 0


def test_a_flood_at_a_ue_is_counted_and_dropped(slotbid):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as sock:
        sock.rcvtimeo, sock.linger, sock.sndhwm = 60_000, 0, 0
        port = sock.bind_to_random_port("tcp://127.0.0.1")
        ue = slotbid.start("ue", "--connect", f"tcp://127.0.0.1:{port}")
        route, _ = sock.recv_multipart()
        stop = msgpack.packb({"type": "stop", "slots": 0})
        for frame in [encode(welcome_for(job_for(ues=1))), *JUNK * 1_000, stop]:
            sock.send_multipart([route, frame])
        assert msgpack.unpackb(sock.recv_multipart()[1])["type"] == "final"
    assert "dropped messages: 5000 malformed" in ue.finish().err


@pytest.mark.long
@pytest.mark.timeout(0)  # each wait has a limit, so the test goes on only while the cell does
def test_fifty_kills_freezes_and_restarts_lose_no_fragment_unseen(slotbid):
    station = slotbid.station("--slots", 12_000, "--lost-after", 1, "--join-timeout", 600)
    ues = [slotbid.ue(station, "--id", ue) for ue in range(20)]
    station.until("running")
    station.until_more_slots()
    chance, frozen, killed = random.Random(1), [], set()
    for number in range(50):
        ue, fault = chance.randrange(20), chance.choice(["kill", "freeze", "restart"])
        if ues[ue].process.poll() is None:
            if fault == "freeze":
                ues[ue].process.suspend()
                frozen.append(ues[ue].process)
            else:
                ues[ue].process.kill()
                ues[ue].process.wait()
                killed.add(ue)
        if fault == "restart":
            ues[ue] = slotbid.ue(station, "--id", ue)
        time.sleep(chance.uniform(0, 0.3))  # so that faults fall anywhere within a slot
        if number % 10 == 9:
            while frozen:
                if (process := frozen.pop()).poll() is None:
                    process.resume()
    assert not station.events("ended")
    while not station.has_ended:
        station.until_more_slots(may_end=True)
    summary = station.finish().json
    assert summary["complete"]
    assert balanced(summary)
    assert {ue["id"] for ue in summary["ues"] if ue["partial"]} == killed
