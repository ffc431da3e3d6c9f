import json

import msgspec
import pandas as pd
import pytest

from deploy.plan.prepare import prepare
from deploy.studies.paper import Design, experiments
from deploy.studies.paper_claims import claims
from deploy.studies.paper_plots import write_figures
from deploy.studies.point import run_point


class Here:
    """A batch that starts no process."""

    def run(self, drafts):
        return [json.loads(run_point(msgspec.msgpack.encode(prepare(d)[0]))) for d in drafts]


def test_a_tiny_design_yields_every_figure_with_its_data(tmp_path):
    data = experiments(Design(2, 1_500, (25, 100), (-8.47, 1.42), (3,), (25,)), Here())
    write_figures(data, tmp_path)
    names = [*(f"figure{number}" for number in range(3, 10)), "signalling"]
    expected = {f"{name}.{kind}" for name in names for kind in ("png", "pdf", "csv")}
    assert {path.name for path in tmp_path.iterdir()} == expected
    ours, theirs = pd.read_csv(tmp_path / "figure8.csv").itertuples()
    assert ours.target_ms == pytest.approx(theirs.delay_mean_ms, abs=0.005)
    assert ours.power_ratio == pytest.approx(ours.power_mean_w / theirs.power_mean_w, rel=0.01)
    assert [claim["figure"] for claim in claims(data)] == list(range(3, 10))
