import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from deploy.scenario.quantizer import PAPER_RADIO
from tests.rig import job_for, run_logged


def halves(mean_db):
    return {"group": [{"count": 10}, {"count": 10, "channel": {"mean_db": mean_db}}]}


@pytest.mark.parametrize(
    ("table", "floor_w"),
    [
        ({}, 0.037359),
        ({"group": [{"traffic": {"packets_per_ms": 0.07}}]}, 0.022383),
        (halves(-13), 0.20035),
        (halves(-8.47), 0.07903),
        (halves(-5.41), 0.04788),
        (halves(1.42), 0.02964),
    ],
)
def test_the_floor_matches_an_independent_solution_of_the_dual(table, floor_w):
    assert job_for(table, settings=PAPER_RADIO).bounds.floor_w == pytest.approx(floor_w, rel=2e-4)


def test_the_floor_of_two_ues_is_the_optimum_over_all_joint_states():
    cell = {"edges_db": [-3], "states_db": [-6, 2], "rates": [0, 2, 5], "peak_power_w": 3}
    means_db, loads = (-5, 0), (0.4, 1.5)
    groups = [
        {
            "count": 1,
            "channel": {"mean_db": db},
            "traffic": {"packets_per_ms": load, "packet_bits": 1},
        }
        for db, load in zip(means_db, loads, strict=True)
    ]
    good = [np.exp(-(10**-0.3) / 10 ** (db / 10)) for db in means_db]
    joint = list(itertools.product((0, 1), repeat=2))
    chances = [np.prod([p if x else 1 - p for p, x in zip(good, xs, strict=True)]) for xs in joint]
    choices = [
        (xs, ue, rate, power_w)
        for xs, ue, rate in itertools.product(joint, (0, 1), (2, 5))
        if (power_w := (2 ** (rate / 5) - 1) / 10 ** ((-6, 2)[xs[ue]] / 10)) <= 3
    ]
    best = linprog(
        [choice[3] for choice in choices],
        [[choice[0] == xs for choice in choices] for xs in joint],
        chances,
        [[(choice[1] == ue) * choice[2] for choice in choices] for ue in (0, 1)],
        loads,
    )
    assert job_for({"cell": cell, "group": groups}).bounds.floor_w == pytest.approx(
        best.fun / 2, rel=1e-4
    )


@pytest.mark.parametrize(
    "source", ["traces", "mixed", {"group": [{"traffic": {"packets_per_ms": 0.2}}]}]
)
def test_there_is_no_floor_where_its_assumptions_fail(source):
    assert job_for(source).bounds.floor_w is None


def test_capacity_counts_the_peak_power():
    # Always in the lowest state, a UE can send 2 fragments a slot.
    traffic = {"packets_per_ms": 3, "packet_bits": 1}
    group = {"count": 1, "channel": {"mean_db": -99}, "traffic": traffic}
    job = prepare(configure({"group": [group]}, settings=PAPER_RADIO))
    assert job.bounds.capacity_share == pytest.approx(1.5)
    assert "above the cell's capacity" in job.notes[-1].sentence()


def test_a_short_burst_of_load_is_no_overload_of_the_run():
    burst = [{"slot": 900, "traffic": {"packets_per_ms": 0.4}}, {"slot": 1_000, "traffic": {}}]
    job = prepare(configure({"slots": 10_000, "group": [{"changes": burst}]}))
    (note,) = job.notes
    steady = prepare(configure(None)).bounds.capacity_share
    # A hundredth of the run has four times the load.
    assert job.bounds.capacity_share == pytest.approx(1.03 * steady, rel=1e-3)
    assert job.periods[900].capacity_share == pytest.approx(4 * steady, rel=1e-3)
    assert note.finding.startswith(f"From slot 900 to 1,000 the load is {4 * steady:.3g} times")


@pytest.mark.parametrize("subbands", [1, 2])
def test_a_cell_in_which_a_ue_can_send_nothing_has_no_capacity_share(subbands):
    cell = {"peak_power_w": 0.5, "quantizer": "paper", "subbands": subbands}
    groups = [{"count": 2}, {"count": 1, "channel": {"mean_db": -40}}]
    summary, _ = run_logged({"slots": 100, "cell": cell, "group": groups})
    assert summary["capacity_share"] is None
    assert any("a longer run is no remedy" in note for note in summary["notes"])
