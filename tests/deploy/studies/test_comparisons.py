"""Tuning, the frontier, and the notes that must reach every table and plot."""

import csv

import pandas as pd
import pytest

from deploy import api
from deploy.results import plotting
from deploy.results.diagnosis.caveats import BELOW_FLOOR
from deploy.results.own_files import StudyFolder
from deploy.scenario.config import configure
from deploy.studies.assumptions import CELLS, assumptions
from deploy.studies.compare import best_of, compare
from deploy.studies.engine.runner import Runner
from deploy.studies.frontier import frontier, plot_frontier
from deploy.studies.study import Study
from deploy.studies.tuning.axes import full_grids_for, grid_for
from deploy.studies.tuning.search import Score, Search
from tests.rig import Here, setting_of, study_here

FRONTIER_FILES = ("frontier.png", "frontier.pdf")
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
    ours, theirs = compare(study, configure(None, **cell), ["pds", "round-robin"], "full").rows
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
    (row,) = compare(study_here(), configure(None), [rival], "quick").rows
    assert row["targets_met"] == 20
    assert row["power_mean_w"] < 1.2 * best_w


@pytest.mark.long
def test_no_note_puts_a_tuned_rival_below_a_floor_that_its_row_is_above():
    (row,) = compare(study_here(), configure(None, ues=4, slots=3_000), ["m-lwdf"], "quick").rows
    assert row["power_over_floor"] > 1
    assert not any(note.topic == BELOW_FLOOR for note in row["notes"])


def test_under_quick_tuning_a_scheduler_that_cannot_run_fails_alone():
    config = configure(None, ues=2, slots=100)
    ours, theirs = compare(study_here(), config, ["pds", "standing+m-lwdf"], "quick").rows
    assert ours["failure"] is None
    assert "needs each UE's head_age" in theirs["failure"]


def test_a_plugin_is_tuned_to_the_best_value_of_its_own_grid(tmp_path):
    (tmp_path / "picky.py").write_text(TUNABLE)
    name, table = (
        f"{tmp_path}/picky.py:Picky",
        {"slots": 1_500, "group": [{"count": 1, "delay_ms": 8}]},
    )
    (row,) = compare(study_here(), configure(table), [name], "full").rows
    # States from 4 up come once in 4.4 slots, and from 5 up once in 8.1.
    assert row["setting"] == "group.learner_options.least_state=4"


@pytest.mark.long
def test_each_radio_is_held_against_its_best_rival():
    rows = assumptions(study_here(), ["pds+surplus", "price"], 100).rows
    assert len(rows) == 4 * len(CELLS)
    for own in (rows[n : n + 4] for n in range(0, len(rows), 4)):
        best_w = own[2 + best_of(pd.DataFrame(own[2:]))]["power_mean_w"]
        assert [row["signalling"] for row in own[:2]] == ["per-slot", "standing"]
        assert all(row["power_over_rival"] == row["power_mean_w"] / best_w for row in own[:2])


@pytest.mark.long
def test_the_frontier_of_one_ue_has_the_optimum_and_its_plot_has_the_notes(tmp_path, monkeypatch):
    table = frontier(study_here(2), configure(None, ues=1, slots=3_000), ["pds"], [5, 20])
    rows = table.rows
    ours, best = ([r for r in rows if r["scheduler"] == name] for name in ("pds", "optimum"))
    assert ours[0]["power_mean_w"] > ours[1]["power_mean_w"]
    assert best[0]["power_mean_w"] > best[-1]["power_mean_w"] > ours[0]["power_floor_w"]
    texts = []
    monkeypatch.setattr(plotting, "render", lambda figure, _: texts.extend(figure.texts) or b"")
    plot_frontier(table, StudyFolder(tmp_path, "frontier", FRONTIER_FILES))
    assert "mean over fragments" in texts[0].get_text()
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"frontier.png", "frontier.pdf"}


def test_a_plot_tells_of_a_missed_target_and_gives_no_advice(tmp_path, monkeypatch):
    settings = {"group.channel.mean_db": -13, "cell.bsr_period_slots": 5}
    table = frontier(study_here(1), configure(None, slots=500, settings=settings), ["pds"], [5])
    rows = table.rows
    texts = []
    monkeypatch.setattr(plotting, "render", lambda figure, _: texts.extend(figure.texts) or b"")
    plot_frontier(table, StudyFolder(tmp_path, "frontier", FRONTIER_FILES))
    text = " ".join(texts[0].get_text().split())
    assert "missed the delay target" in text
    assert "--" not in text
    assert "slotbid advise" in " ".join(note.sentence() for note in rows[0]["notes"])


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


def searched(config, power_w):
    """The setting found where `power_w(scenario)` is the power, or None if a target is missed."""
    search = Search(config, grid_for(config), 1)

    def score(request):
        power = power_w(request.config.set(request.settings).scenario)
        return Score(miss=1.1 if power is None else 0, power_w=power or 0)

    while requests := search.ask():
        search.tell(list(map(score, requests)))
    return search.result().setting


def test_tuning_finds_a_high_cap_beyond_a_rise_in_power():
    """As with circuit power: the lowest cap that meets the targets is only a local optimum."""

    def power_w(setup):
        cap_w = setup.cell.peak_power_w
        return 0.5 + abs(cap_w - 6) / 100 if cap_w > 4 else 1 + cap_w if cap_w > 0.5 else None

    setting = searched(configure(None, policy="round-robin"), power_w)
    assert setting["cell.peak_power_w"] == pytest.approx(6, abs=0.5)


def test_tuning_finds_skipped_rates_the_mean_rate_and_a_cap_for_each_group():
    def power_w(setup):
        cell = setup.cell
        near_w, far_w = (min(g.power_cap_w or 10, cell.peak_power_w) for g in setup.group)
        if near_w >= 1 and far_w >= 3:
            return near_w + far_w + len(cell.rates) + ("mean_rate_slots" not in cell.policy_options)
        return None

    setting = searched(configure("near-far", policy="m-lwdf"), power_w)
    assert setting["cell.rates"] == (0, 7)
    assert setting["cell.policy_options.mean_rate_slots"] > 0
    # Rate 7 takes 1.639 W over the gain: the next such powers are at 1.42 and at −3.28 dB.
    assert setting["group.near.power_cap_w"] == pytest.approx(1.639 / 10**0.142, abs=0.002)
    far_w = setting.get("group.far.power_cap_w", setting["cell.peak_power_w"])
    assert far_w == pytest.approx(1.639 / 10**-0.328, abs=0.002)


@pytest.mark.parametrize(
    ("report_power_w", "delay_ms", "periods"),
    [(0, 100, [1]), (1, 100, [1, 20]), (1, 25, [1, 5]), (1, 4, [1])],
)
def test_requests_that_cost_energy_are_also_tuned_from_a_longer_period(
    report_power_w, delay_ms, periods
):
    keys = {"cell.report_power_w": report_power_w, "group.delay_ms": delay_ms}
    grids = full_grids_for(configure(None, ues=2, signalling="bsr", settings=keys))
    assert [grid.start().setting()["cell.sr_period_slots"] for grid in grids] == periods
