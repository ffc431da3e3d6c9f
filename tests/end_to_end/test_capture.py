"""Real cells seen through relays: their bytes against `overhead`, their messages against tshark."""

import itertools
import json
import random
import shutil
import subprocess

import pandas as pd
import pytest

from deploy.scenario.file import read_scenario
from deploy.scenario.trace_files import EXAMPLES
from deploy.studies.engine.runner import Runner
from deploy.studies.overhead.schemes import of_record
from protocol.queue_levels import queue_levels
from tests.captures import pcap, tcp_segments
from tests.commands import need
from tests.relay import Relay
from tests.rig import Here, Net

FIELDS = ("grant.slot", "grant.ue", "grant.rate", "report.slot", "report.ue", "report.alone")
FIELDS += ("report.padding", "state", "state.ue", "bid.head_age", "type", "malformed", "no_welcome")
FIELDS += ("report.queue", "bid", "bid.ue", "present.ue")
SLOTS = 400
# Older releases of tshark print a Boolean as a digit, and newer ones as a word.
FLAGS = {"False": "0", "True": "1"}


def dissect(folder, packets, *options):
    """Every value of each field, in order."""
    need(None if shutil.which("tshark") else "tshark is not installed")
    timed = [(number, len(packet), packet) for number, packet in enumerate(packets)]
    (folder / "cell.pcap").write_bytes(pcap(timed, link="raw"))
    command = ["tshark", "-X", f"lua_script:{EXAMPLES / 'slotbid.lua'}", "-r", folder / "cell.pcap"]
    command += ["-Y", "slotbid", "-T", "json", *options, *(f"-eslotbid.{name}" for name in FIELDS)]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=100)
    layers = [packet["_source"]["layers"] for packet in json.loads(done.stdout)]
    return {
        name: [FLAGS.get(v, v) for each in layers for v in each.get(f"slotbid.{name}", [])]
        for name in FIELDS
    }


def rows(found, *names):
    return sorted(zip(*(map(int, found[name]) for name in names), strict=True))


@pytest.mark.long
@pytest.mark.parametrize(
    ("scheme", "policy", "passes"),
    [("per-slot", "m-lwdf", "-2"), ("standing", "max-value", "-n"), ("bsr", "m-lwdf", "-2")],
)
def test_a_capture_has_the_records_bytes_grants_and_reports(slotbid, scheme, policy, passes):
    cell = ("--ues", 6, "--slots", SLOTS, "--set", "cell.subbands=2", "--policy", policy)
    cell += ("--set", "cell.rates=[0, 1, 2, 4, 8, 16, 32]")  # a standing report then has 11 bits
    station = slotbid.station(*cell, "--signalling", scheme, "--slot-log")
    relays = [Relay(station.address) for _ in range(2)]
    for relay, first, count in zip(relays, (0, 1), (1, 5), strict=True):
        slotbid.start("ue", "--connect", relay.address, "--id", first, "--count", count)
    summary, (figures,) = station.finish().json, of_record(Runner(Here()), station.record).rows
    for direction in ("uplink", "downlink"):
        counted = sum(
            figures[f"{direction}_{part}_bytes"] for part in ("zmtp", "join", "telemetry")
        )
        relayed = sum(relay.count(direction) for relay in relays)
        assert counted * 6 * SLOTS == pytest.approx(relayed, rel=0.002)

    chance = random.Random(1)
    sizes = (chance.choice([1, 2, 3, 7, 20, 1_448]) for _ in itertools.count())
    packets = [
        *tcp_segments(relays[0].pieces, 40_000, sizes),
        *tcp_segments(relays[1].pieces, 40_001, sizes, station_port=5_555),
    ]
    found = dissect(slotbid.folder, packets, passes)
    assert found["malformed"] == found["no_welcome"] == []
    slots, reports = (pd.read_csv(station.record / name) for name in ("slots.csv", "reports.csv"))
    grants = slots.dropna()[["slot", "ue", "rate"]].astype(int).itertuples(index=False)
    assert rows(found, "grant.slot", "grant.ue", "grant.rate") == sorted(map(tuple, grants)) != []
    logged = reports[["slot", "ue", "alone"]].itertuples(index=False)
    assert rows(found, "report.slot", "report.ue", "report.alone") == sorted(map(tuple, logged))
    counts = [summary["signalling"][f"reports_{kind}"] for kind in ("with_data", "alone")]
    assert [found["report.alone"].count(flag) for flag in "01"] == counts
    padded = sum(ue["fragments_padded"] for ue in summary["ues"])
    assert sum(map(int, found["report.padding"])) == padded
    assert (padded > 0) == (scheme == "bsr")
    if scheme == "standing":
        levels = queue_levels(read_scenario(station.record / "scenario.toml").scenario.cell)
        queues = [levels[code % len(levels)] for code in reports.code]
        assert sorted(map(int, found["report.queue"])) == sorted(queues)
    if scheme == "per-slot":
        assert len(found["bid.head_age"]) == 6 * SLOTS
        told = pd.DataFrame({"ue": found["state.ue"], "state": found["state"]}).astype(int)
        told["slot"] = told.groupby("ue").cumcount()
        assert len(slots.dropna().astype(int).merge(told)) == slots.ue.count()


def check_ues_keep_their_ids(found, slot_log, is_present):
    """The slot messages hold the present UEs alone, and each winner's logged state and bid."""
    assert found["malformed"] == found["no_welcome"] == []
    expected = [(slot, ue) for ue in range(6) for slot in range(SLOTS) if is_present(slot, ue)]
    columns = {"ue": "state.ue", "state": "state"}, {"ue": "bid.ue", "rate": "bid"}
    states, bids = (pd.DataFrame({k: found[v] for k, v in c.items()}, dtype=int) for c in columns)
    bids["age"] = list(map(int, found["bid.head_age"]))
    assert ((bids.age > 0) >= (bids.rate > 0)).all()
    assert 0 < (bids.age > 0).mean() < 1
    for told in (states, bids):
        told = told.sort_values("ue", kind="stable")
        assert told.ue.tolist() == [ue for _, ue in expected]
        told["slot"] = [slot for slot, _ in expected]
        assert len(slot_log.merge(told)) == len(slot_log) > 0


@pytest.mark.long
def test_the_dissector_follows_ues_that_join_and_leave(slotbid):
    changes = "[{slot=100, present=[2, 5]}, {slot=200, present=[]}, {slot=300, present=6}]"
    cell = ("--ues", 6, "--slots", SLOTS, "--policy", "m-lwdf", "--slot-log")
    cell += ("--set", "group.present=[0, 3, 4]", "--set", f"group.changes={changes}")
    station = slotbid.station(*cell)
    relays = [Relay(station.address) for _ in range(2)]
    for relay, first, count in zip(relays, (0, 1), (1, 5), strict=True):
        slotbid.start("ue", "--connect", relay.address, "--id", first, "--count", count)
    station.finish()
    packets = [
        packet
        for number, relay in enumerate(relays)
        for packet in tcp_segments(relay.pieces, 40_000 + number, itertools.repeat(1_448))
    ]
    found = dissect(slotbid.folder, packets, "-2")
    log = pd.read_csv(station.record / "slots.csv").dropna()[["slot", "ue", "state", "rate"]]
    rosters = [0, 3, 4], [2, 5], [], range(6)
    check_ues_keep_their_ids(found, log.astype(int), lambda slot, ue: ue in rosters[slot // 100])
    assert list(map(int, found["present.ue"])) == [0, 3, 4, 2, 5, 1, 2, 3, 4, 5]


@pytest.mark.long
def test_a_capture_that_begins_at_a_return_takes_the_present_ues_from_the_welcome(tmp_path):
    net = Net({"group": [{"count": 6, "present": [1, 4]}]}, slots=SLOTS, policy="m-lwdf")
    link = net.join(6)
    net.until_slot(50)
    greeting = b"\xff" + bytes(7) + b"\1\x7f\3\1" + b"NULL".ljust(52, b"\0")
    pieces, receive = [("uplink", greeting), ("downlink", greeting)], link.receive

    def keep(frame, now):
        replies = receive(frame, now)
        for way, data in [("downlink", frame), *(("uplink", reply) for reply in replies)]:
            pieces.append((way, b"\2" + len(data).to_bytes(8) + data))
        return replies

    link.receive, first_slot = keep, link.device.slot + 1
    net.connect(link)
    net.finish()
    found = dissect(tmp_path, tcp_segments(pieces, 40_000, itertools.repeat(1_448)))
    assert found["malformed"] == found["present.ue"] == []
    assert "welcome" in found["type"]
    assert found["state.ue"] == found["bid.ue"] == ["1", "4"] * (SLOTS - first_slot)


def test_what_the_dissector_cannot_read_is_named(tmp_path):
    def greeting(mechanism):
        return b"\xff" + bytes(7) + b"\1\x7f\3\1" + mechanism.ljust(52, b"\0")

    connections = [
        greeting(b"NULL") + b"\0\2\x93\1" + b"\0\5\x92\0\xc4\1\x60",  # cut short, and then a bid
        greeting(b"CURVE") + b"\0\x0c\7MESSAGE1234",
        b"\xff\xfb\1 is how telnet begins",
    ]
    packets = [
        packet
        for number, data in enumerate(connections)
        for packet in tcp_segments([("uplink", data)], 40_000 + number, itertools.repeat(99))
    ]
    found = dissect(tmp_path, packets)
    assert found["type"] == ["greeting", "bids", "greeting", "encrypted"]
    assert len(found["malformed"]) == len(found["no_welcome"]) == 1
