import numpy as np
import pandas as pd
import pytest

from deploy.results.own_files import StudyFolder
from deploy.scenario.bounds.dynamic_program import DynamicProgram
from deploy.scenario.bounds.optimum import optimum_w
from deploy.scenario.quantizer import PAPER_RADIO
from deploy.studies.engine.runner import Runner
from deploy.studies.paper import theorem, theorem_plot
from deploy.studies.paper.claims import claims
from deploy.studies.paper.experiments import Design, experiments, learners_beside
from deploy.studies.paper.plots import FILES, write_figures
from protocol.errors import InputError
from protocol.learning import ValueFunction
from tests.deploy.studies.test_figures import check_pdf
from tests.rig import Here, job_for

GAME = ("penalty", "incentives", "fairness")


def lone_ue(delay_ms):
    return job_for({"group": [{"count": 1, "delay_ms": delay_ms}]}, settings=PAPER_RADIO).scenario


@pytest.mark.long
def test_a_tiny_design_yields_every_figure_with_its_data(tmp_path):
    design = Design(2, 600, (25, 100), (-8.47, 1.42), (3,), (25,), (1, 5), (0.05, 0.1))
    runner, folder = Runner(Here()), StudyFolder(tmp_path, "paper", FILES + theorem_plot.FILES)
    data = {name: experiments(runner, design, name) for name in ("price", "pds")}
    write_figures("price", data["price"], folder)
    theorem_plot.write_theorem(data, folder)
    names = [*(f"figure{number}" for number in range(3, 10)), "signalling", "theorem1", *GAME]
    expected = {f"{name}.{kind}" for name in names for kind in ("png", "pdf", "csv")}
    assert {path.name for path in tmp_path.glob("[!.]*")} == expected | {"theorem1-values.csv"}
    texts = {name: check_pdf(tmp_path / f"{name}.pdf") for name in names}
    assert "price" in texts["figure8"]
    assert "m-lwdf,untuned,atitspeakpower" in texts["figure8"]
    ours, controlled, at_peak = pd.read_csv(tmp_path / "figure8.csv").itertuples()
    assert at_peak.delay_mean_ms == controlled.delay_mean_ms
    assert ours.target_ms == pytest.approx(controlled.delay_mean_ms, abs=0.005)
    ratios = [ours.power_adjusted_w / rival.power_adjusted_w for rival in (controlled, at_peak)]
    assert [ours.power_ratio, ours.power_ratio_at_peak] == pytest.approx(ratios, rel=0.02)
    rows = claims(data)
    assert [row["learner"] for row in rows] == ["price", "pds"] * 12
    assert [row["figure"] for row in rows[::2]] == [*range(3, 9), 8, 9, "Theorem 1", *GAME]
    assert rows[16]["verdict"] == "does not apply"
    tables = data["price"]
    assert (tables["penalty"].rows[0]["power_ratio"], len(tables["incentives"].rows)) == (1, 12)
    assert (
        tables["targets"].rows[0]["power_mean_w"] != data["pds"]["targets"].rows[0]["power_mean_w"]
    )


def test_the_claims_cover_the_papers_algorithm_and_the_default_beside_any_learner():
    assert list(learners_beside("Price")) == ["price", "as-assumed", "pds"]
    assert list(learners_beside("as-assumed")) == ["as-assumed", "pds"]
    with pytest.raises(InputError, match="as-assumed"):
        learners_beside("as-asumed")


@pytest.mark.long_after_first
@pytest.mark.parametrize("delay_ms", [10, theorem.TARGET_MS])
def test_the_dynamic_program_agrees_with_the_linear_program(delay_ms):
    """λ* is the slope of the least power against the mean queue."""
    exact = DynamicProgram(lone_ue(delay_ms)).solve()
    low, middle, high = (optimum_w(lone_ue(delay_ms), delay_ms * k) for k in (0.98, 1, 1.02))
    assert exact.power_w == pytest.approx(middle, rel=1e-4)
    fragments_per_ms = job_for(ues=1).bounds.load
    slope = (low - high) / (0.04 * delay_ms * fragments_per_ms)
    assert exact.multiplier == pytest.approx(slope, rel=0.03)


def test_the_error_of_a_value_function_ignores_its_level():
    exact = DynamicProgram(lone_ue(5)).solve()

    def error(values):
        return theorem.value_error(ValueFunction(tuple(range(17)), (tuple(values),) * 8), exact)

    assert error(exact.values[:17] + 3) == pytest.approx(0, abs=1e-9)
    assert error(exact.values[:17] * 1.2) == pytest.approx(0.2)
    far_off = ValueFunction((0, 4_096), ((0.0, 0.0),))
    assert theorem.value_error(far_off, exact) == pytest.approx(1)
    assert error(np.zeros(17)) == pytest.approx(1)
