"""Workers stay warm and fail alone, and a trial stops only when it is sure to lose."""

import math
from contextlib import closing

import psutil
import pytest

from deploy.results.diagnosis.result import Result
from deploy.scenario.config import configure
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.task import Failure
from deploy.studies.engine.workers import LocalWorkers
from tests.commands import alive
from tests.rig import Here, run_logged

CELL = {"ues": 2, "slots": 200}
PLUGIN = """
import os
import slotbid

runs = []

class Counting(slotbid.Learner):
    def bid(self, seen):
        if seen.slot == 0:
            runs.append(None)
        return len(runs) if len(runs) in seen.rates else 0

class Crashing(slotbid.Learner):
    def bid(self, seen):
        os._exit(3)
"""


def own_workers():
    return [child for child in psutil.Process().children() if "engine" in str(child.cmdline())]


def test_one_worker_makes_run_after_run_and_ends_with_the_study():
    with closing(LocalWorkers(1)) as workers:
        runner, seen = Runner(workers), set()
        for seed in (1, 2, 3):
            (result,) = runner.run([Request(configure(None, **CELL), {"seed": seed})])
            assert result.summary.digest == run_logged(**CELL, seed=seed)[0]["digest"]
            seen |= {*own_workers()}
    assert (len(seen), alive(seen)) == (1, [])


@pytest.mark.long
def test_a_crash_takes_only_its_own_run_and_a_plugin_starts_afresh(tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    names = (f"{tmp_path}/own.py:{name}" for name in ("Crashing", "Counting"))
    crashing, counting = (configure(None, ues=1, slots=200, learner=name) for name in names)
    plain = configure(None, **CELL)
    requests = [Request(config) for config in (plain, crashing, counting)]
    requests += [Request(counting, {"seed": 2}), Request(plain, {"seed": 2})]
    with closing(LocalWorkers(1)) as workers:
        outcomes = Runner(workers).run(requests)
    assert list(map(type, outcomes)) == [Result, Failure, Result, Result, Result]
    for counted in outcomes[2:4]:  # it bids 1 only while its module is new
        assert counted.summary.cell.fragments_sent == counted.summary.cell.slots_won > 0


@pytest.mark.parametrize("buffer_packets", [None, 6])
def test_a_trial_stops_early_only_if_the_whole_run_would_miss(buffer_packets):
    group = {"count": 4, "delay_ms": 20, "buffer_packets": buffer_packets}
    config = configure({"slots": 2_000, "group": [group]}, policy="m-lwdf")
    caps = [{"cell.peak_power_w": cap_w} for cap_w in (0.08, 0.11, 0.16, 0.22, 0.35, 1)]
    whole, trials = (
        [each.summary for each in Runner(Here()).run([Request(config, c, power_w) for c in caps])]
        for power_w in (None, math.inf)
    )
    for run, trial in zip(whole, trials, strict=True):
        assert trial.cell.meets_all == run.cell.meets_all
        assert trial.digest == run.digest or not run.cell.meets_all
    assert trials[0].slots <= 1_000
    assert trials[-1].cell.meets_all


def test_a_trial_stops_early_once_it_has_spent_the_energy_to_beat():
    config, runner = configure(None, ues=4, slots=4_000, policy="m-lwdf"), Runner(Here())
    (whole,) = runner.run([Request(config)])
    power_w = whole.summary.power_mean_w
    beaten, winning = runner.run([Request(config, {}, share * power_w) for share in (0.3, 1.001)])
    assert beaten.summary.slots == 1_500  # the first sample after 0.3 of the run
    assert beaten.summary.power_mean_w > 0.3 * power_w
    assert winning.summary.digest == whole.summary.digest


def test_a_trial_is_not_stopped_for_the_energy_of_its_warm_up():
    """The load falls to a tenth when the warm-up ends."""
    changes = [{"slot": 1_000, "traffic": {"model": "poisson", "packets_per_ms": 0.01}}]
    keys = {"warmup_slots": 1_000, "group.changes": changes}
    config = configure(None, ues=4, slots=3_000, policy="m-lwdf", settings=keys)
    (whole,) = Runner(Here()).run([Request(config)])
    power_w = whole.summary.power_mean_w
    requests = [Request(config, {}, share * power_w) for share in (0.3, 1.001)]
    beaten, winning = Runner(Here()).run(requests)
    assert 1_000 < beaten.summary.slots < 3_000
    assert winning.summary.digest == whole.summary.digest
