"""Tuned comparisons, and the notes that must reach every table and plot."""

import csv

import pandas as pd
import pytest

from deploy import api
from deploy.results.diagnosis.caveats import BELOW_FLOOR
from deploy.scenario.config import configure
from deploy.studies.assumptions import CELLS, assumptions
from deploy.studies.compare import best_of
from deploy.studies.engine.runner import Runner
from deploy.studies.study import Study
from tests.rig import Here, compare_here, setting_of, study_here

TUNABLE = """
import msgspec
import slotbid

class Picky(slotbid.Learner):
    class Options(msgspec.Struct):
        least_state: int = 0

    tuning_grid = {"least_state": range(8)}

    def bid(self, seen):
        return seen.rates[-1] if seen.state >= self.options.least_state else 0
"""


@pytest.mark.long
def test_tuning_caps_a_baseline_on_other_seeds_and_keeps_the_scenarios_floor():
    workers, cell = Here(), {"ues": 3, "slots": 1_500}
    study = Study(Runner(workers), 1)
    ours, theirs = compare_here(configure(None, **cell), ["pds", "round-robin"], "full", study).rows
    assert workers.seeds[-2:] == [1, 1]
    assert set(workers.seeds[:-2]) == {2, 3}
    setting = setting_of(theirs["setting"])
    capped, plain = (api.run(policy="round-robin", settings=s, **cell) for s in (setting, {}))
    assert theirs["power_mean_w"] == pytest.approx(capped["power_mean_w"])
    assert theirs["power_mean_w"] < plain["power_mean_w"] / 3
    assert (ours["setting"], theirs["targets_met"]) == ("", 3)
    assert theirs["power_floor_w"] == plain["power_floor_w"]


@pytest.mark.long
def test_as_typed_each_baseline_gets_a_quick_tuning_and_nothing_else_does(slotbid):
    words = ("compare", "--ues", 3, "--slots", 300, "--seeds", 1, "--json", "--out", "c")
    words += ("--schedulers", "pds,m-lwdf", "--set", "cell.rates=[0,2]")
    (ours, quick), (_, untuned) = slotbid(*words).json, slotbid(*words, "--untuned").json
    assert ours["setting"] == untuned["setting"] == ""
    assert ["untuned" in " ".join(r["notes"]) for r in (ours, quick, untuned)] == [0, 0, 1]
    assert setting_of(quick["setting"])["cell.peak_power_w"] < 10
    assert quick["power_mean_w"] < untuned["power_mean_w"] / 2


@pytest.mark.long
@pytest.mark.parametrize(("rival", "best_w"), [("exp-rule", 0.0391), ("round-robin", 0.0477)])
def test_a_quick_tuning_comes_within_a_fifth_of_the_full_search(rival, best_w):
    (row,) = compare_here(configure(None), [rival], "quick").rows
    assert row["targets_met"] == 20
    assert row["power_mean_w"] < 1.2 * best_w


@pytest.mark.long
def test_no_note_puts_a_tuned_rival_below_a_floor_that_its_row_is_above():
    (row,) = compare_here(configure(None, ues=4, slots=3_000), ["m-lwdf"], "quick").rows
    assert row["power_over_floor"] > 1
    assert not any(note.topic == BELOW_FLOOR for note in row["notes"])


def test_under_quick_tuning_a_scheduler_that_cannot_run_fails_alone():
    config = configure(None, ues=2, slots=100)
    ours, theirs = compare_here(config, ["pds", "standing+m-lwdf"], "quick").rows
    assert ours["failure"] is None
    assert "needs each UE's head_age" in theirs["failure"]


def test_a_plugin_is_tuned_to_the_best_value_of_its_own_grid(tmp_path):
    (tmp_path / "picky.py").write_text(TUNABLE)
    name, table = (
        f"{tmp_path}/picky.py:Picky",
        {"slots": 1_500, "group": [{"count": 1, "delay_ms": 8}]},
    )
    (row,) = compare_here(configure(table), [name], "full").rows
    # States from 4 up come once in 4.4 slots, and from 5 up once in 8.1.
    assert row["setting"] == "group.learner_options.least_state=4"


@pytest.mark.long
def test_each_radio_is_held_against_its_best_rival():
    rows = assumptions(study_here(), ["pds+surplus", "price"], 100).rows
    assert len(rows) == 4 * len(CELLS)
    for own in (rows[n : n + 4] for n in range(0, len(rows), 4)):
        best_w = own[2 + best_of(pd.DataFrame(own[2:]))]["power_adjusted_w"]
        assert [row["signalling"] for row in own[:2]] == ["per-slot", "standing"]
        assert all(row["power_over_rival"] == row["power_adjusted_w"] / best_w for row in own[:2])


@pytest.mark.long
def test_no_output_shows_a_power_below_the_floor_without_the_reason(slotbid):
    reason = "below the floor, which holds for the long run"
    cell = ("--slots", 4_000, "--set", "group.delay_ms=2000", "--seeds", 1)
    table = slotbid("compare", *cell, "--schedulers", "pds", "--out", "c")
    (row,) = slotbid("compare", *cell, "--schedulers", "pds", "--out", "c", "--json").json
    sweep = slotbid("sweep", *cell, "--vary", "seed=1", "--out", "c")
    assert row["power_over_floor"] < 1
    assert all(reason in text for text in (table.out, row["notes"][0], sweep.err))
    for name in ("compare.csv", "sweep.csv"):
        (stored,) = csv.DictReader((table.record / name).read_text().splitlines())
        assert reason in stored["notes"]
