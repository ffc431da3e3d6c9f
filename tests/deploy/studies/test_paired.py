"""What `compare` says of a difference, of a group, and of a scheduler's own options."""

import math
import re

import pandas as pd
import pytest
import scipy

from deploy import api
from deploy.results.own_files import StudyFolder
from deploy.scenario.config import configure
from deploy.studies.compare import FILES, best_of, compare
from deploy.studies.engine.table import Table
from deploy.studies.schedulers import scheduler_points, split_schedulers, variant
from deploy.studies.terminal import print_comparison
from protocol.errors import InputError
from tests.deploy.studies.test_figures import check_pdf
from tests.rig import compare_here, study_here

CELL = {
    "slots": 150,
    "group": [{"name": "a", "count": 2}, {"name": "b", "count": 1, "delay_ms": 9}],
}
QUITTER = """
from ue.learners.pds import Pds

class Quitter(Pds):
    def bid(self, slot, states, arrivals):
        return super().bid(slot, states, arrivals) if slot < 9_700 else bytes(len(states))
"""


def adjusted_w(ues):
    sent, queued = (sum(ue[f"fragments_{key}"] for ue in ues) for key in ("sent", "queued"))
    return sum(ue["power_mean_w"] for ue in ues) / len(ues) * (sent + queued) / sent


@pytest.fixture(scope="module")
def found():
    points = scheduler_points(configure(CELL), ["pds", "greedy", "surplus", "per-slot"])
    return compare(study_here(3), points, "none")


def test_a_difference_is_that_of_scipys_paired_t_test(found):
    def powers_w(members, **scheduler):
        return [adjusted_w(api.run(CELL, seed=n, **scheduler)["ues"][members]) for n in (1, 2, 3)]

    rows = {(row["scheduler"], row.get("group")): row for table in found[:2] for row in table.rows}
    for group, members in {None: slice(3), "b": slice(2, 3)}.items():
        first = powers_w(members)
        for name, key in {"greedy": "learner", "surplus": "policy"}.items():
            own, row = powers_w(members, **{key: name}), rows[name, group]
            test = scipy.stats.ttest_rel(own, first)
            middle, half = row["power_difference_w"], row["power_difference_ci_w"]
            assert (middle - half, middle + half) == pytest.approx(test.confidence_interval())
            assert row["significant"] == (test.pvalue < 0.05)
            assert row["power_adjusted_w"] == pytest.approx(sum(own) / 3)
    assert {rows[name, None]["significant"] for name in ("greedy", "surplus")} == {True, False}
    twin = rows["per-slot", None]
    assert [twin[key] for key in ("power_difference_w", "significant")] == [0, False]


def test_the_terminal_has_each_interval_and_each_group(found, capsys):
    print_comparison(*found[:2])
    lines = capsys.readouterr().out.splitlines()
    cell, *groups = (line for line in lines if line.startswith("greedy"))
    assert (cell.count("±"), [line.split()[1] for line in groups]) == (8, ["a", "b"])
    assert re.search(r"\+0\.\d+ ± 0\.\d+ +yes", cell)


@pytest.mark.long
def test_the_files_have_a_row_for_each_group_and_a_figure_for_print(found, tmp_path):
    found.write(StudyFolder(tmp_path, "compare", FILES))
    groups = pd.read_csv(tmp_path / "groups.csv")
    assert groups[["group", "ues"]].values.tolist() == [["a", 2], ["b", 1]] * 4
    assert (groups.delay_ci95_ms >= 0).all()
    check_pdf(tmp_path / "compare.pdf")


def test_with_one_seed_or_a_failed_first_there_is_no_verdict():
    _, alone = compare_here(configure(CELL), ["pds", "greedy"]).rows
    assert alone["power_difference_w"] > 0
    assert alone["significant"] is None
    _, second = compare_here(configure(CELL), ["standing+m-lwdf", "pds"]).rows
    assert math.isnan(second["power_difference_w"])


@pytest.mark.long
def test_a_learner_gains_nothing_by_leaving_its_last_data_unsent(tmp_path):
    (tmp_path / "quitter.py").write_text(QUITTER)
    names = ["pds", f"{tmp_path}/quitter.py:Quitter"]
    honest, quitter = compare_here(configure(None, slots=10_000), names).rows
    assert quitter["power_mean_w"] < 0.975 * honest["power_mean_w"]
    assert quitter["power_adjusted_w"] > 0.995 * honest["power_adjusted_w"]


def test_the_best_is_the_least_adjusted_power():
    rows = {"power_mean_w": [0, 1, 2], "power_adjusted_w": [math.nan, 3, 2.5]}
    assert best_of(pd.DataFrame(rows | {"targets": 5, "targets_met": 5})) == 2


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [
        (0.038391, 0.000123, "0.03839 ± 0.00012"),
        (0.04, 0.21, "0.040 ± 0.210"),
        (679.1, 28.4, "679 ± 28"),
        (3, 0, "3 ± 0"),
        (0.038391, math.nan, "0.03839"),
        (None, None, "-"),
    ],
)
def test_a_mean_has_the_decimals_of_its_interval(mean, error, text):
    assert Table([{"power_mean_w": mean, "power_ci95_w": error}]).means("power_mean_w") == [text]


@pytest.mark.parametrize(
    ("scheduler", "settings"),
    [
        (
            "m-lwdf:Exponent=0.2: mean_rate_slots = 1e+3",
            {"cell.policy_options": {"exponent": 0.2, "mean_rate_slots": 1_000}},
        ),
        (
            "bsr:sr_period_slots=5+m-lwdf:cell.rates=[0,7]",
            {"cell.signalling": "bsr", "cell.sr_period_slots": 5, "cell.rates": [0, 7]},
        ),
        (
            "strategic:shift=-1+m-lwdf",
            {"group.learner": "strategic", "group.learner_options.shift": -1},
        ),
    ],
)
def test_a_schedulers_options_are_those_settings(scheduler, settings):
    assert split_schedulers(f"pds, {scheduler},price") == ["pds", scheduler, "price"]
    expected = configure(None, policy="m-lwdf", settings=settings).with_random_starts()
    assert variant(configure(None), scheduler).scenario == expected.scenario


def test_a_plugin_takes_options_after_its_class(tmp_path):
    (file := tmp_path / "a=1" / "mine.py").parent.mkdir()
    file.write_text("from ue.learners.strategic import Strategic\nclass Mine(Strategic): pass")
    (group,) = variant(configure(None), f"{file}:Mine:shift=2").scenario.group
    assert (group.learner, group.learner_options) == ("Mine", {"shift": 2})


@pytest.mark.parametrize(
    ("scheduler", "remedy"),
    [
        ("m-lwdf:exponnt=1", "did you mean 'exponent'"),
        ("exponent=1", "put a colon before"),
        ("m-lwdf(exponent=1)", "put a colon before"),
        ("m-lwdf:exponent", "put a colon before"),
        ("m-lwdf:exponent=much", "exponent"),
        ("per-slot:sr_period_slots=5", "remove it"),
    ],
)
def test_a_wrong_option_is_refused_with_its_remedy(scheduler, remedy):
    with pytest.raises(InputError, match=remedy):
        variant(configure(None), scheduler)


@pytest.mark.long
def test_the_tuner_keeps_a_schedulers_own_options():
    names = ["m-lwdf:exponent=0.3", "m-lwdf:exponent=2"]
    low, high = compare_here(configure(None, ues=3, slots=300), names, "full").rows
    assert "exponent" not in low["setting"] + high["setting"]
    assert "peak_power_w" in low["setting"]
