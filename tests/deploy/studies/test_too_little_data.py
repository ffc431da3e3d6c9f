"""A figure that a run cannot give is a dash, or the study says that its runs are too short."""

from dataclasses import replace

import pytest

from deploy.api import run
from deploy.results.record.recorder import Recorder
from deploy.scenario.config import configure
from deploy.studies.assumptions import assumptions
from deploy.studies.engine.runner import Runner
from deploy.studies.overhead import schemes
from deploy.studies.paper.experiments import QUICK, experiments
from deploy.studies.study import Point
from protocol.errors import InputError
from tests.rig import Here, study_here

IDLE = {"group.traffic.packets_per_ms": 0}


def test_with_no_traffic_there_is_no_delay_and_no_cost_of_a_report():
    base = configure(None, ues=2, slots=20, settings=IDLE)
    points, _ = schemes.variants([Point({}, base)], ["per-slot", "bsr"])
    table = schemes.measure(study_here(), points, "none")
    for column in ("delay_mean_ms", "report_power_w", "signalling_over_data"):
        assert table.texts(column, ".1f") == ["-", "-"]
    assert any("sent no data" in note for note in table.notes())


def test_a_record_with_no_slots_has_no_overhead(tmp_path, monkeypatch):
    # The first summary is all that a run leaves if it is killed while its UEs join.
    for method in ("sample", "heartbeat", "_write_end"):
        monkeypatch.setattr(Recorder, method, lambda *_: None)
    run(ues=2, slots=20, out=tmp_path)
    with pytest.raises(InputError, match="before its first slot"):
        schemes.of_record(Runner(Here()), tmp_path)


def test_the_paper_refuses_runs_in_which_some_ues_send_nothing():
    with pytest.raises(InputError, match="--slots 5 "):
        experiments(Runner(Here()), replace(QUICK, slots=5, targets_ms=(25,)), "pds")


@pytest.mark.long
def test_no_power_is_divided_by_that_of_a_rival_which_sent_nothing(monkeypatch):
    monkeypatch.setattr("deploy.studies.assumptions.CELLS", {"idle": (None, IDLE)})
    ours = assumptions(study_here(), ["round-robin"], slots=1).rows[0]
    assert (ours["best_rival"], ours["power_over_rival"]) == ("round-robin", None)
