"""Each cause of a miss is named, and its printed remedy works when it is followed."""

import re

import pytest

from deploy import api
from deploy.results.diagnosis.misses import explain_misses
from deploy.scenario.bounds.least_delay import Alone
from tests.rig import Net, job_for, run_logged

FADE = [{"slot": 2_000, "channel": {"mean_db": -25}}, {"slot": 5_000, "channel": {}}]
MISSES = {
    "outbid in a fade": (
        {"group": [{"count": 10}, {"count": 10, "channel": {"mean_db": -13}}]},
        "capped its bids in a fade, and others outbid it",
    ),
    "silenced by a fade": (
        {
            "cell": {"peak_power_w": 2},
            "group": [{"count": 3, "channel": {"mean_db": -8, "doppler_hz": 0.5}, "delay_ms": 30}],
        },
        "capped its bids in a fade. Alone",
    ),
    "outbid with small packets": (
        {"group": [{"count": 16}, {"count": 2, "delay_ms": 6, "traffic": {"model": "periodic"}}]},
        "short queue capped its bids",
    ),
    "too many UEs": (
        {"group": [{"count": 300, "delay_ms": 20, "traffic": {"packets_per_ms": 0.005}}]},
        "too many UEs for the slots",
    ),
    "too short alone": (
        {
            "group": [
                {"count": 4},
                {
                    "count": 2,
                    "delay_ms": 3,
                    "traffic": {"packet_bits": 40_000, "packets_per_ms": 0.02},
                },
            ]
        },
        "below the least possible delay",
    ),
    "too short among others": ({"group": [{"delay_ms": 6}]}, "beside its other UEs"),
    "a baseline": (
        {"cell": {"policy": "round-robin"}, "group": [{"delay_ms": 25}]},
        "keeps no delay credit",
    ),
}


def advised(note):
    """The options in a note, as arguments of `run`."""
    settings = {key: float(value) for key, value in re.findall(r"--set (\S+)=([\d.e+]*\d)", note)}
    return {"settings": settings, **dict(re.findall(r"--(policy|learner) ([\w-]+)", note))}


def miss_note(summary):
    (note,) = (note for note in summary["notes"] if "missed the delay target" in note)
    return note


@pytest.mark.parametrize("name", MISSES)
def test_the_cause_is_named_and_the_remedy_works(name):
    table, cause = MISSES[name]
    note = miss_note(api.run(table, slots=12_000))
    assert cause in note
    mended = api.run(table, slots=12_000, **advised(note))
    assert mended["targets_met"] == mended["targets"]


def test_an_overload_is_told_how_far_to_lower_the_traffic():
    key = "group.traffic.packets_per_ms"
    note = miss_note(api.run(slots=5_000, settings={key: 0.2}))
    share = float(re.search(r"capacity, so no scheduler can help.* to ([\d.]+) %", note)[1]) / 100
    options = advised(note) | {"settings": {key: 0.2 * share}}
    assert api.run(slots=5_000, **options)["targets_met"] == 20


def test_a_ue_that_was_lost_is_told_to_raise_lost_after():
    def run_with_a_stall(lost_after_s):
        net = Net(ues=2, slots=3_000, lost_after_s=lost_after_s)
        net.join()
        stalled = net.join()
        net.until_slot(500)
        net.cut.add(stalled)
        net.until(lambda: net.now > 4 or net.station.statistics.slots > 2_500)
        net.until(lambda: "lost" not in net.kinds() or net.station.statistics.slots > 2_500)
        net.cut.clear()
        net.connect(stalled)
        return net.finish()["targets_met"], explain_misses(net.station, network_was_slow=False)

    met, (note,) = run_with_a_stall(3.0)
    assert met == 1
    assert re.search(r"UE 1 was lost for 2,00\d slots.* --lost-after", note.sentence())
    assert run_with_a_stall(30.0) == (2, [])


@pytest.mark.parametrize("traffic", [{"packets_per_ms": 0.8}, {"model": "on-off"}])
def test_the_least_delay_is_that_of_a_lone_ue_at_peak_power(traffic):
    table = {"group": [{"count": 1, "traffic": traffic, "changes": FADE}]}
    (ue,) = run_logged(table, slots=6_000, learner="greedy")[0]["ues"]
    alone = Alone(job_for(table), 0, 6_000)
    assert alone.mean_delay_slots(alone.peak_rates) == pytest.approx(ue["delay_mean_ms"])


def test_a_ue_with_no_packets_neither_meets_nor_misses():
    summary = api.run({"group": [{"count": 1}, {"traffic": {"packets_per_ms": 0}}]}, slots=500)
    assert (summary["targets_met"], summary["targets"]) == (1, 1)
    assert [ue["target_met"] for ue in summary["ues"]] == [True] + [None] * 20
