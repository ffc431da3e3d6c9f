"""A study uses a stored run only if a new one would give the same result, or on request."""

import json

import pytest

from deploy.scenario.config import configure
from deploy.studies.engine import fingerprint
from deploy.studies.engine.runner import Request, Runner
from protocol.errors import InputError
from tests.commands import ROOT
from tests.rig import Here

CELL = {"ues": 2, "slots": 100}
RETRAINED = """
from pathlib import Path
import slotbid

class Retrained(slotbid.Learner):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.least = int(Path(__file__).with_name("weights.txt").read_text())

    def bid(self, seen):
        return seen.rates[-1] if seen.state >= self.least else 0
"""


def runs_made(folder, *seeds):
    workers, config = Here(), configure(None, **CELL)
    Runner(workers, folder).run([Request(config, {"seed": seed}) for seed in seeds])
    return workers.seeds


def test_a_plugins_run_is_made_again_unless_its_last_one_is_asked_for(tmp_path):
    (tmp_path / "retrained.py").write_text(RETRAINED)
    request = Request(configure(None, **CELL, learner=f"{tmp_path}/retrained.py:Retrained"))

    def power_w(weights, resume_plugins=False):
        (tmp_path / "weights.txt").write_text(weights)
        return Runner(Here(), tmp_path, resume_plugins).run([request])[0].summary.power_mean_w

    eager, patient = power_w("0"), power_w("5")
    assert eager > patient == power_w("0", resume_plugins=True)


@pytest.mark.parametrize(
    "edited", ["deploy/scenario/bounds/floor.py", "deploy/results/diagnosis/caveats.py"]
)
def test_a_run_is_made_again_after_an_edit_of_the_floor_or_the_notes(tmp_path, monkeypatch, edited):
    (copy := tmp_path / edited).parent.mkdir(parents=True)
    copy.write_bytes((ROOT / edited).read_bytes())
    monkeypatch.setattr(fingerprint, "_ROOT", tmp_path)
    monkeypatch.setattr(fingerprint, "own_code", fingerprint.own_code.__wrapped__)
    assert (runs_made(tmp_path, 1), runs_made(tmp_path, 1)) == ([1], [])
    copy.write_text("# edited")
    assert runs_made(tmp_path, 1) == [1]


def test_each_line_of_the_stored_runs_is_one_run(tmp_path):
    runs_made(tmp_path, 1, 2)
    lines = (tmp_path / "runs.jsonl").read_text().splitlines()
    assert [json.loads(line)["summary"]["seed"] for line in lines] == [1, 2]


@pytest.mark.parametrize("start", [b"", b"\n"], ids=["this release", "an earlier one"])
def test_a_line_that_was_cut_short_costs_only_its_own_run(tmp_path, start):
    runs_made(tmp_path, 1, 2)
    file = tmp_path / "runs.jsonl"
    file.write_bytes(start + file.read_bytes()[:-100])
    assert (runs_made(tmp_path, 1, 2), runs_made(tmp_path, 1, 2)) == ([2], [])


def test_a_users_own_json_is_not_appended_to(tmp_path):
    (tmp_path / "runs.jsonl").write_text('{\n  "mine": 1\n}\n')
    with pytest.raises(InputError):
        runs_made(tmp_path, 1)
