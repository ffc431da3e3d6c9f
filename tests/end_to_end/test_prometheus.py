"""`slotbid watch --prometheus`, read with the official parser."""

import random
import re
import shutil
import signal
import socket
import subprocess
import urllib.request

import psutil
import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from basestation.watchers.snapshots import take_snapshot
from deploy.results.dashboard.progress import Progress
from deploy.results.dashboard.prometheus import _QUERY, metrics_of
from protocol.query import Page, Query, Watch
from protocol.schemes import SCHEMES
from tests.commands import FOREVER, ROOT, wait_for
from tests.rig import Net
from tests.viewer import Viewer

NAME = 'a "b"\n\\'


def samples_in(text):
    families = text_string_to_metric_families(text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@pytest.fixture(scope="module")
def finished():
    """The page and the summary of one run."""
    net = Net({"group": [{"name": NAME, "count": 3}]}, slots=1_200, paced=True)
    net.join(3, host="h")
    summary, page = net.finish(), Page(0, 9)
    snapshot = Viewer(net).send(Watch(query=Query(groups=page, ues=page, processes=page)))

    class Registry:
        def collect(self):
            return metrics_of(snapshot)

    return generate_latest(Registry()).decode(), summary


def test_the_metrics_are_the_summarys_figures_and_are_in_the_manual(finished):
    text, summary = finished
    samples = samples_in(text)
    expected = {
        ("slotbid_slots_total",): 1_200,
        ("slotbid_targets_met",): summary["targets_met"],
        ("slotbid_power_watts",): summary["power_mean_w"],
        ("slotbid_slot_power_watts_total",): summary["power_mean_w"] * 1_200,
        ("slotbid_power_floor_watts",): summary["power_floor_w"],
        ("slotbid_wire_bytes_total", "up"): summary["wire"]["uplink_bytes"],
        ("slotbid_information_bytes_total", "up"): 3 * 3 * 1_200 / 8,
        ("slotbid_group_delay_target_seconds", NAME): 0.1,
        ("slotbid_ue_delay_seconds", NAME, "2"): summary["ues"][2]["delay_mean_ms"] / 1e3,
        ("slotbid_process_up", "0", "h"): 1,
    }
    assert {key: samples[key] for key in expected} == pytest.approx(expected)
    manual = (ROOT / "docs/dashboard.md").read_text()
    assert [
        name for name, *_ in samples if f"`{name.removeprefix('slotbid_')}`" not in manual
    ] == []


@pytest.mark.parametrize("scheme", SCHEMES)
def test_absent_ues_are_not_lost_and_no_counter_falls_as_they_come_and_go(scheme):
    net = Net({"group": [{"count": 4, "buffer_packets": 1}]}, is_open=True, signalling=scheme)
    latest = {}

    def check(present):
        nonlocal latest
        snapshot, counters = take_snapshot(net.station, net.now, _QUERY), counters_of(net)
        samples = [sample for family in metrics_of(snapshot) for sample in family.samples]
        values = {sample.name: sample.value for sample in samples}
        assert (values["slotbid_ues_present"], values["slotbid_ues_lost"]) == (present, 0)
        assert len({sample.labels["ue"] for sample in samples if "ue" in sample.labels}) == present
        assert [key for key, value in counters.items() if value < latest.get(key, 0)] == []
        assert ("waiting for a UE" in Progress(0).line(snapshot, 2)) == (not present)
        latest |= counters

    for departures, count in enumerate((3, 1, 2), 1):
        check(0)
        link = net.join(count)
        net.until_slot(net.station.statistics.slots + 100)
        check(count)
        net.up += [(net.route(link), frame) for frame in link.leave()]
        net.until(lambda departures=departures: net.kinds().count("left") == departures)
    assert latest["slotbid_packets_dropped_total",] > 0


def counters_of(net):
    snapshot = take_snapshot(net.station, net.now, Query(processes=Page(0, 9)))
    families = [family for family in metrics_of(snapshot) if family.type == "counter"]
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def troubled_run(scheme, seed):
    """Gives the counters again and again, while a process stalls, dies and is replaced."""
    chance = random.Random(seed)
    cell = {"report_power_w": chance.choice([0, 0.1])}
    if scheme != "per-slot":
        cell["report_period_slots"] = chance.choice([5, 20])
    group = {"count": 3, "delay_ms": 5, "buffer_packets": 2}
    group["traffic"] = {"packets_per_ms": chance.choice([0.02, 0.5])}
    table, clock = {"cell": cell, "group": [group]}, {"realtime": True, "lost_after_s": 0.01}
    net = Net(table, signalling=scheme, slots=FOREVER, seed=seed, **clock)
    net.join(1, 0, "steady")
    links = [net.join(2, 1, "shaky")]

    def some_slots():
        for _ in range(2):
            net.until_slot(net.station.statistics.slots + chance.randint(10, 25))
            yield counters_of(net)

    for _ in range(3):
        yield from some_slots()
        net.cut.update(links)
        yield from some_slots()
        for link in links:
            route = net.route(link)
            net.kill(link)
            net.station.unreachable(route, net.now)
        yield from some_slots()
        shares = chance.choice([[(2, 1)], [(1, 1), (1, 2)]])
        links = [net.join(count, first, "shaky") for count, first in shares]
    yield from some_slots()
    net.station.stop(net.now)
    net.finish()
    yield counters_of(net)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 2, 3))])
def test_no_counter_falls_through_kills_and_replacements(scheme, seed):
    latest = {}
    for counters in troubled_run(scheme, seed):
        assert [key for key, value in counters.items() if value < latest.get(key, 0)] == []
        latest |= counters
    assert latest["slotbid_process_slots_lost_total", "shaky", "1"] >= 3 * 20
    assert latest["slotbid_slot_power_watts_total",] > 0


def test_the_energy_stays_level_through_idle_slots():
    net = Net(ues=2, slots=FOREVER, settings={"group.traffic.packets_per_ms": 0.002})
    net.join(2)
    net.until(lambda: net.station.statistics.slots % 50 == 0 and net.station.totals(0).grants)
    energies = {}
    for _ in range(100):
        net.step()
        totals = net.station.totals(net.now)
        assert energies.setdefault(totals.grants, totals.energy) == totals.energy > 0


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool comes with Prometheus")
def test_promtool_accepts_the_page(finished):
    check = ["promtool", "check", "metrics"]
    done = subprocess.run(check, input=finished[0], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.long
def test_it_is_served_on_loopback_until_the_run_ends(slotbid):
    station = slotbid.station("--ues", 2, "--slots", FOREVER)
    words = ("watch", "--connect", station.address, "--prometheus")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "another port" in slotbid.refusal(*words, busy.getsockname()[1])
    watcher = slotbid.start(*words, 0)
    url = wait_for(lambda: re.search(r"http://\S+", watcher.out))[0]
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as page:
        samples = samples_in(page.read().decode())
    assert [samples[f"slotbid_{name}",] for name in ("up", "ues", "ues_attached")] == [1, 2, 0]
    sockets = psutil.net_connections()
    listening = [s for s in sockets if s.pid == watcher.process.pid and s.status == "LISTEN"]
    assert [each.laddr.ip for each in listening] == ["127.0.0.1"]
    wait_for(lambda: "0 of 2 attached" in watcher.out)
    station.process.send_signal(signal.SIGINT)
    assert "No slot was run" in watcher.finish().out
