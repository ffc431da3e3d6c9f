"""Late packets and the packet log, against hand counts, pandas and the slot log."""

import tracemalloc
from collections import Counter, deque

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import slotbid as api
from protocol import messages as m
from protocol.codec import encode
from protocol.targets import Budget
from tests.rig import Net, change, replayed
from ue.queue import WritableQueue

# Every fate occurs, and some packets of each group are late.
CELL = {
    "slots": 1_500,
    "cell": {"slot_ms": 0.1, "bandwidth_mhz": 100},
    "group": [
        {"name": "a", "count": 2, "budget_ms": 0.3, "traffic": {"packets_per_ms": 3}},
        {"name": "long", "count": 1, "budget_ms": 1}
        | {"traffic": {"model": "periodic", "period_ms": 149.5, "packet_bits": 200_000}},
        {"name": "b", "count": 2, "budget_ms": 1.2, "buffer_packets": 3, "delay_ms": 1}
        | {"traffic": {"packets_per_ms": 4}, "changes": [{"slot": 900, "present": 1}]},
    ],
}
COLUMNS = ["ue", "arrival_slot", "fragments", "delay_slots", "fate"]


def logged_run(folder, **options):
    summary = api.run(CELL, out=folder, packet_log=True, **options)
    return summary, pd.read_csv(folder / "packets.csv")


def test_a_packet_is_late_once_its_delay_passes_its_own_budget_or_if_it_is_dropped():
    queue = WritableQueue()
    queue.add(0, 1)  # before any budget
    queue.start_budget(1, 3, 0.9)
    for slot in (1, 2, 3):
        queue.add(slot, 2)
    queue.drop(3, 1)
    queue.start_budget(4, 10, 0.5)
    queue.add(4, 1)
    queue.send(4, 5)  # after 5, 4 and 3 slots
    late = [queue.late_packets(slots_done) for slots_done in (5, 6, 7, 14, 15)]
    assert late == [2, 2, 3, 3, 4]
    assert queue.lateness.packets(queue.offered) == 5
    assert queue.lateness.within_millionths(queue.offered) == 4 * 900_000 + 500_000


@pytest.mark.parametrize(("budget_ms", "slot_ms", "slots"), [(0.3, 0.1, 3), (80, 0.7, 114)])
def test_a_budget_holds_the_whole_slots_that_fit(budget_ms, slot_ms, slots):
    assert Budget(budget_ms, 0.98).slots(slot_ms) == slots


@given(st.lists(st.integers(1, 5_000), min_size=1, max_size=20))
def test_the_longest_delay_is_never_rounded(delays):
    queue, slot = WritableQueue(), 0
    for delay in delays:
        queue.add(slot, 1)
        queue.send(slot + delay - 1, 1)
        slot += delay
    counts = queue.packets_by_delay(slot)
    assert (max(counts), counts.total()) == (max(delays), len(delays))


@pytest.mark.parametrize("signalling", ["per-slot", "standing", "bsr"])
def test_each_figure_is_a_count_from_the_packet_log(tmp_path, signalling):
    summary, packets = logged_run(tmp_path / "run", signalling=signalling)
    assert {*packets.fate} == {"delivered", "dropped", "queued"}
    packets["group"] = [summary["ues"][ue]["group"] for ue in packets.ue]
    rows = [(ue, packets[packets.ue == ue["id"]]) for ue in summary["ues"]]
    rows += [(group, packets[packets.group == group["name"]]) for group in summary["groups"]]
    for figures, own in rows:
        assert 0 < figures["within_share"] < 1
        assert figures["within_share"] == pytest.approx(
            (own.delay_ms <= figures["budget_ms"]).mean()
        )
        kept = own[own.fate != "dropped"]
        quantile = np.quantile(kept.delay_ms, 0.99, method="inverted_cdf")
        assert [figures[f"delay_{name}_ms"] for name in ("mean", "p99", "max")] == pytest.approx(
            [kept.delay_ms.mean(), quantile, kept.delay_ms.max()]
        )
        assert figures["fragments_arrived"] == kept.fragments.sum()
    for ue in summary["ues"][:3]:
        assert (ue["delay_target_ms"], ue["target_met"]) == (None, ue["within_share"] >= 0.98)


@pytest.mark.long_after_first
@pytest.mark.parametrize("signalling", ["standing", "per-slot", "bsr"])
def test_the_packet_log_follows_from_the_slot_log_in_any_layout(slotbid, tmp_path, signalling):
    def run(name, *options):
        command = ["run", "xr", "--slots", "1200", "--signalling", signalling, "--json"]
        return slotbid.start(*command, "--out", name, *options).finish().json

    plain = run("plain", "--processes", "0")
    here = run("here", "--processes", "0", "--packet-log")
    apart = run("apart", "--processes", "3", "--packet-log", "--slot-log")
    assert plain["digest"] == here["digest"] == apart["digest"]
    assert (plain["wire"], plain["signalling"]) == (here["wire"], here["signalling"])
    packets, same = (
        pd.read_csv(tmp_path / name / "packets.csv").sort_values(
            "ue", kind="stable", ignore_index=True
        )
        for name in ("apart", "here")
    )
    assert packets.equals(same)
    grants = pd.read_csv(tmp_path / "apart/slots.csv").query("failed == 0")
    for ue, own in packets.groupby("ue"):
        rates = dict(grants[grants.ue == ue][["slot", "rate"]].to_numpy(int).tolist())
        assert own.delay_ms.tolist() == [0.5 * delay for delay in served(own, rates, 1_200)]


def served(packets, rates, slots):
    """The delays in a FIFO queue that sends at these rates, by slot."""
    coming, waiting = deque(packets[["arrival_slot", "fragments"]].to_numpy().tolist()), deque()
    for slot in range(slots):
        while coming and coming[0][0] == slot:
            waiting.append(coming.popleft())
        for _ in range(rates.get(slot, 0)):
            if waiting:
                waiting[0][1] -= 1
                if not waiting[0][1]:
                    yield slot + 1 - waiting.popleft()[0]
    yield from (slots - arrival_slot for arrival_slot, _ in waiting)


@pytest.mark.parametrize("signalling", ["per-slot", "standing"])
@pytest.mark.parametrize("is_taken", [False, True])
def test_a_connection_that_breaks_neither_loses_nor_repeats_a_row(signalling, is_taken):
    net = Net(CELL, has_packet_log=True, signalling=signalling)
    link, _ = net.join(3), net.join(2)
    net.until(lambda: any(b"fates" in frame for route, frame in net.up if net.links[route] is link))
    if is_taken:  # and then its acknowledgement is lost
        for route, frame in net.up:
            net.station.receive(route, frame, net.now)
        net.up = []
    net.cut.add(link)
    net.step()
    net.cut.clear()
    net.connect(link)
    summary = net.finish()
    rows = Counter(ue for ue, *_ in net.log.fates)
    assert [rows[ue["id"]] for ue in summary["ues"]] == [
        ue["packets_with_budget"] for ue in summary["ues"]
    ]


def test_a_process_that_cannot_log_is_refused_and_rows_that_do_not_fit_are_dropped():
    net = Net(CELL, has_packet_log=True)
    hello = m.Hello(token=b"an old token", features=("budget_ms",))
    net.station.receive(b"old", encode(hello), 0.0)
    assert b"uses log," in net.station.outbox.pop()[1]
    link = net.join(5)
    net.until_slot(3)
    piece = m.Fates(number=0, packets=[m.Fate(5, 0, 1, 1, "delivered")])
    net.station.receive(net.route(link), encode(piece), net.now)
    assert (net.station.dropped, net.log.fates) == ({"out_of_range": 1}, [])


@pytest.mark.long
def test_the_packet_log_keeps_no_row_that_it_has_handed_on():
    table = {"group": [{"count": 2, "budget_ms": 20, "traffic": {"packets_per_ms": 0.8}}]}
    net = Net(table, has_packet_log=True, signalling="standing", slots=30_000)
    net.join(2)
    tracemalloc.start()
    for slot in range(500, 12_001, 500):
        net.until_slot(slot)
        net.log.fates.clear()
        sizes = tracemalloc.take_snapshot().statistics("filename") if slot == 12_000 else []
    tracemalloc.stop()
    held = sum(
        s.size for s in sizes if "packet_log" in str(s.traceback) or "msgpack" in str(s.traceback)
    )
    assert held < 40_000  # the 19,000 rows so far would take five times as much, even as frames


@pytest.mark.parametrize("signalling", ["per-slot", "standing", "bsr"])
@pytest.mark.parametrize("first", [{}, {"budget_ms": 30}])
def test_a_budget_can_be_set_in_mid_run_and_judges_the_packets_from_then_on(signalling, first):
    table = {"group": [{"count": 4, "traffic": {"packets_per_ms": 0.4}} | first]}
    net = Net(table, has_packet_log=True, signalling=signalling, slots=1_200)
    net.join(1), net.join(3)
    net.until_slot(400)
    slot = net.station.change_slot
    assert "budget_ms from" in change(net, {"group.budget_ms": "4", "group.within": "0.5"}).text
    summary = net.finish()
    packets = pd.DataFrame(net.log.fates, columns=COLUMNS)
    is_later = packets.arrival_slot >= slot
    packets["is_within"] = packets.delay_slots <= np.where(is_later, 4, 30)
    packets["within"] = np.where(is_later, 0.5, 0.98)
    means = packets[is_later | bool(first)].groupby("ue")[["is_within", "within"]].mean()
    figures = [[ue["within_share"], ue["within_target"]] for ue in summary["ues"]]
    assert np.array(figures) == pytest.approx(means.to_numpy())
    assert {ue["budget_ms"] for ue in summary["ues"]} == {4}
    assert replayed(net)["digest"] == summary["digest"]


@pytest.mark.parametrize(
    ("keys", "settings"),
    [
        ({"budget_ms": 30}, {"group.delay_ms": "10"}),
        ({"budget_ms": 30}, {"group.budget_ms": "none"}),
        ({"budget_ms": 30}, {"group.budget_ms": "0.5"}),
        ({}, {"group.within": "0.9"}),
    ],
)
def test_a_change_that_no_packet_could_be_judged_by_is_refused(keys, settings):
    net = Net({"group": [{"count": 1} | keys]})
    net.join()
    net.until_slot(2)
    with pytest.raises(api.InputError, match="; "):
        change(net, settings)
