import pandas as pd
import pytest

import slotbid
from deploy.results.own_files import StudyFolder
from deploy.scenario.config import configure
from deploy.studies.compare import best_of
from deploy.studies.engine.runner import Request
from deploy.studies.study import Study
from deploy.studies.tradeoff import AnyCostRunner, break_even_cost, plot_tradeoff, tradeoff
from tests.deploy.studies.test_figures import check_pdf
from tests.rig import Here, setting_of


@pytest.mark.long
def test_each_row_is_the_plain_run_at_its_cost_and_setting(tmp_path):
    cell = {"ues": 2, "slots": 300}
    cells = {"small": configure(None, **cell)}
    table = tradeoff(Study(AnyCostRunner(Here()), 1), cells, [0.3, 0], ["round-robin"])
    rows = table.rows
    assert [(row["cost"], row["signalling"]) for row in rows if row["is_best"]] == [
        (cost, scheme) for cost in (0, 0.3) for scheme in ("per-slot", "standing", "bsr")
    ]
    paper = slotbid.run(**cell)
    transmission_w = paper["power_mean_w"] * 600 / sum(ue["slots_won"] for ue in paper["ues"])
    for row in rows:
        settings = setting_of(row["setting"])
        settings["cell.report_power_w"] = row["cost"] * transmission_w
        scheme, _, policy = row["scheduler"].partition("+")
        plain = slotbid.run(**cell, signalling=scheme, policy=policy or None, settings=settings)
        for key in ("power_mean_w", "power_signalling_w"):
            assert row[key] == pytest.approx(plain[key])
        sent, queued = (
            sum(ue[f"fragments_{key}"] for ue in plain["ues"]) for key in ("sent", "queued")
        )
        assert row["power_adjusted_w"] == pytest.approx(plain["power_mean_w"] * (1 + queued / sent))
    plot_tradeoff(table, StudyFolder(tmp_path, "tradeoff", ()))
    assert (tmp_path / "tradeoff.png").read_bytes().startswith(b"\x89PNG")
    assert "small" in check_pdf(tmp_path / "tradeoff.pdf")


@pytest.mark.parametrize(("other_w", "cost"), [((3, 4), 2 / 3), ((0.5, 9), 0), ((2, 6), None)])
def test_the_break_even_cost_is_where_two_lines_cross(other_w, cost):
    def line(powers_w, met=60):
        targets = {"targets_met": met, "targets": 60}
        return pd.DataFrame(targets | {"cost": range(2), "power_adjusted_w": powers_w})

    assert break_even_cost(line((1, 5)), line(other_w)) == pytest.approx(cost)
    assert break_even_cost(line((1, 5)), line(other_w, met=30)) is None
    assert break_even_cost(line((1, 5)), line((float("nan"), 4))) is None


def test_a_rival_that_misses_most_targets_does_not_win_by_its_power():
    rows = [
        {
            "targets_met": met,
            "targets": 60,
            "power_mean_w": power_w,
            "power_adjusted_w": power_w,
            "worst_miss_ratio": ratio,
        }
        for met, power_w, ratio in [(10, 1, 9), (30, 2, 1.5), (58, 3, 1.03), (60, 4, 1)]
    ]
    assert (best_of(pd.DataFrame(rows)), best_of(pd.DataFrame(rows[:2]))) == (2, 1)


def test_a_trial_is_not_stopped_for_reports_at_a_cost_that_is_not_its_own():
    config, runner = configure(None, ues=2, slots=1_500), AnyCostRunner(Here())
    (whole,) = runner.run([Request(config)])
    (trial,) = runner.run([Request(config, {}, 1.001 * whole.summary.power_mean_w)])
    assert trial.summary.digest == whole.summary.digest
