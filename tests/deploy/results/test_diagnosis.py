"""A result says what was delivered, and of a miss only what was measured or proved."""

import re

import pytest

from basestation.watchers.snapshots import take_snapshot
from deploy import api
from deploy.results.diagnosis.misses import explain_misses
from deploy.results.terminal.result import headlines
from deploy.scenario.bounds.least_delay import least_delay
from deploy.scenario.quantizer import PAPER_RADIO
from protocol.query import Page, Query
from protocol.summary import Summary
from tests.rig import Net, job_for, run_logged

FADE = [{"slot": 2_000, "channel": {"mean_db": -25}}, {"slot": 5_000, "channel": {}}]


def note(summary, words):
    return next((text for text in summary["notes"] if words in text), None)


def test_a_miss_gives_its_figures_and_the_command_and_claims_no_bound(tmp_path):
    """M-LWDF gives these voice UEs about 1 ms, so no delay of ours is the least possible."""
    voice = {"count": 8, "delay_ms": 3, "traffic": {"model": "periodic"}}
    bulk = {"count": 4, "traffic": {"packets_per_ms": 0.065, "packet_bits": 24_000}}
    summary = api.run({"group": [voice, bulk]}, slots=2_000, out=tmp_path / "a b")
    worst = max(summary["ues"][:8], key=lambda ue: ue["delay_mean_ms"])
    assert note(summary, "missed the delay target").endswith(
        f"The worst, UE {worst['id']}, had {worst['delay_mean_ms']:.1f} ms."
    )
    assert not note(summary, "no scheduler")
    assert summary["notes"][-1].endswith(f"slotbid advise '{tmp_path}/a b'")


def test_a_target_below_a_lone_ues_delay_is_proved_out_of_reach():
    """A packet of 20 fragments takes three slots at the top rate."""
    traffic = {"model": "periodic", "packet_bits": 40_000}
    group = {"count": 1, "delay_ms": 2, "traffic": traffic, "channel": {"mean_db": 60}}
    text = note(
        api.run({"group": [group]}, slots=200, settings=PAPER_RADIO), "missed the delay target"
    )
    assert "it would have 3.0 ms, so no scheduler can meet" in text


def test_too_many_ues_for_the_slots_are_proved_so():
    group = {"count": 300, "delay_ms": 5, "traffic": {"packets_per_ms": 0.005}}
    turns = 300 * 0.005 / (1 + 2 * 0.005 * 5.1)
    assert note(api.run({"group": [group]}, slots=400), f"need {turns:.3g} times as many turns")


def test_a_ue_that_missed_is_said_to_have_been_lost():
    net = Net(ues=2, slots=3_000)
    net.join()
    stalled = net.join()
    net.until_slot(500)
    net.cut.add(stalled)
    net.until_slot(2_500)
    net.cut.clear()
    net.connect(stalled)
    summary = Summary.from_dict(net.finish())
    assert summary.targets_met == 1
    missed, _ = explain_misses(net.station, summary, None)
    assert re.search(r"UE 1, had .* ms, and was lost for 2,00\d slots", missed.sentence())


@pytest.mark.parametrize("traffic", [{"packets_per_ms": 0.8}, {"model": "on-off"}])
def test_the_least_delay_is_that_of_a_lone_ue_at_its_highest_rate(traffic):
    table = {"group": [{"count": 1, "traffic": traffic, "changes": FADE, "power_cap_w": 7}]}
    (ue,) = run_logged(table, slots=6_000, learner="greedy")[0]["ues"]
    least_ms = least_delay(job_for(table), 0, [range(6_000)]).mean_ms
    assert least_ms == pytest.approx(ue["delay_mean_ms"])


def test_a_ue_with_no_packets_neither_meets_nor_misses():
    summary = api.run({"group": [{"count": 1}, {"traffic": {"packets_per_ms": 0}}]}, slots=500)
    assert (summary["targets_met"], summary["targets"]) == (1, 1)
    assert [ue["target_met"] for ue in summary["ues"]] == [True] + [None] * 20


def test_a_ue_that_never_sends_has_not_met_its_target():
    net = Net(slots=1_000, settings={"cell.peak_power_w": 0.001, "group.delay_ms": 10_000})
    net.join(20)
    net.until_slot(600)
    live = take_snapshot(net.station, net.now, Query(ues=Page(0, 1)))
    assert (live.cell.targets_met, live.cell.targets, live.rows[0].status) == (0, 20, "unsent")
    summary = net.finish()
    assert {(ue["target_met"], ue["unsent_share"]) for ue in summary["ues"]} == {(None, 1)}
    assert headlines(Summary.from_dict(summary))["Targets"].startswith("0 of 20 met")
    assert summary["ues"][0]["verdict"] == "mostly_unsent"


def test_a_ue_that_is_lost_at_the_end_has_not_met_its_target():
    net = Net(ues=2, slots=1_500)
    net.join()
    dying = net.join()
    net.until_slot(1_100)
    assert take_snapshot(net.station, net.now, Query(ues=Page(0, 1))).cell.targets_met == 2
    net.kill(dying)
    net.until_slot(1_200)
    assert take_snapshot(net.station, net.now, Query(ues=Page(0, 1))).cell.targets_met == 1
    summary = net.finish()
    assert [ue["target_met"] for ue in summary["ues"]] == [True, None]
    assert (summary["targets_met"], summary["targets"]) == (1, 2)
    assert summary["ues"][1]["delay_mean_ms"] < 100


def test_a_cell_without_a_floor_says_what_is_unsent_and_a_run_of_that_length_mends_it():
    table = {"group": [{"count": 3, "delay_ms": 150, "channel": {"doppler_hz": 10}}]}
    short = api.run(table, slots=600)
    queued, arrived = (
        sum(ue[f"fragments_{what}"] for ue in short["ues"]) for what in ("queued", "arrived")
    )
    text = note(short, f"{queued / arrived:.1%} of the fragments are still queued")
    longer = api.run(table, slots=int(re.search(r"--slots (\d+)", text)[1]))
    assert not note(longer, "still queued")


def test_a_small_groups_backlog_is_not_hidden_by_the_others():
    slow = {"name": "slow", "count": 1, "delay_ms": 1e4, "traffic": {"packets_per_ms": 0.01}}
    slow["channel"] = {"mean_db": -20}
    summary = api.run({"group": [{"count": 10, "delay_ms": 10}, slow]}, slots=2_000)
    assert Summary.from_dict(summary).cell.unsent_share < 0.02
    assert note(summary, f"{summary['ues'][-1]['unsent_share']:.1%} of those of group slow")


def test_a_longer_run_is_ruled_out_only_where_an_overload_makes_the_backlog_grow():
    group = {"count": 2, "traffic": {"packets_per_ms": 3}}
    assert note(api.run({"group": [group]}, slots=200), "a longer run is no remedy")
    bounded = {"group": [group | {"buffer_packets": 50, "delay_ms": 50}]}
    slots = re.search(r"--slots (\d+)", note(api.run(bounded, slots=200), "still queued"))[1]
    assert not note(api.run(bounded, slots=int(slots)), "still queued")
