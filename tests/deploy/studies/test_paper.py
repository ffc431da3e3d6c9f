import pandas as pd
import pytest

from deploy.results.own_files import StudyFolder
from deploy.studies.engine.runner import Runner
from deploy.studies.paper.claims import claims
from deploy.studies.paper.experiments import Design, experiments
from deploy.studies.paper.plots import FILES, write_figures
from tests.deploy.studies.test_figures import check_pdf
from tests.rig import Here

GAME = ("penalty", "incentives", "fairness")


@pytest.mark.long
def test_a_tiny_design_yields_every_figure_with_its_data(tmp_path):
    design = Design(2, 1_000, (25, 100), (-8.47, 1.42), (3,), (25,), (1, 5), (0.05, 0.1))
    data = experiments(Runner(Here()), design)
    write_figures(data, StudyFolder(tmp_path, "paper", FILES))
    names = [*(f"figure{number}" for number in range(3, 10)), "signalling", *GAME]
    expected = {f"{name}.{kind}" for name in names for kind in ("png", "pdf", "csv")}
    assert {path.name for path in tmp_path.glob("[!.]*")} == expected == set(FILES)
    texts = {name: check_pdf(tmp_path / f"{name}.pdf") for name in names}
    assert "m-lwdf,untuned" in texts["figure8"]
    ours, theirs = pd.read_csv(tmp_path / "figure8.csv").itertuples()
    assert ours.target_ms == pytest.approx(theirs.delay_mean_ms, abs=0.005)
    assert ours.power_ratio == pytest.approx(
        ours.power_adjusted_w / theirs.power_adjusted_w, rel=0.01
    )
    assert [claim["figure"] for claim in claims(data)] == [*range(3, 10), *GAME]
    assert (data["penalty"].rows[0]["power_ratio"], len(data["incentives"].rows)) == (1, 12)
