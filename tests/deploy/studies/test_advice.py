"""What `slotbid advise` gives has been tried, and meets every target when it is followed."""

import math
import shlex

import pytest

from deploy import api
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from deploy.studies.advice.search import advise
from deploy.studies.advice.trials import Trials
from deploy.studies.engine.runner import Runner
from tests.rig import Here

VOICE = {"name": "voice calls", "count": 8, "delay_ms": 3, "traffic": {"model": "periodic"}}
BULK = {"count": 4, "delay_ms": 300, "traffic": {"packets_per_ms": 0.065, "packet_bits": 24_000}}


def advice_for(table, slots=1_500):
    config, shown = configure(table, slots=slots), []
    found = advise(prepare(config), Trials(Runner(Here()), 1, config, shown.append))
    for trial in filter(None, found):
        followed = api.run(table, slots=slots, settings=trial.remedy)
        assert followed["targets_met"] == followed["targets"]
    return found, shown


def test_a_lone_ue_whose_transmissions_fail_is_given_a_margin():
    group = {"count": 1, "delay_ms": 4, "traffic": {"packets_per_ms": 0.8}}
    group["channel"] = {"mean_db": 0, "doppler_hz": 60}
    (mildest, _), _ = advice_for({"cell": {"feedback_slots": 4}, "group": [group]})
    assert list(mildest.remedy) == ["cell.margin_db"]


@pytest.mark.long
def test_only_the_group_that_missed_gets_a_longer_target():
    (mildest, own), shown = advice_for({"group": [VOICE, BULK]})
    assert "cell.policy" in mildest.remedy
    assert list(own.remedy) == ["group[0].delay_ms"]
    targets = [item for trial in shown for item in trial.remedy.items() if "delay_ms" in item[0]]
    assert all(key == "group[0].delay_ms" and target_ms > 3 for key, target_ms in targets)


def test_an_overload_is_given_less_load_and_no_longer_target():
    change = {"slot": 100, "traffic": {"model": "periodic", "period_ms": 1, "packet_bits": 8_000}}
    (mildest, _), shown = advice_for({"group": [{"count": 3, "changes": [change]}]}, slots=600)
    assert mildest.remedy["group.g0.changes.0.traffic.period_ms"] > 1
    assert not any("group.g0.delay_ms" in trial.remedy for trial in shown)


def test_no_remedy_rests_on_the_lowest_state_carrying_what_it_cannot():
    """One fragment takes 0.1487 W over the gain, so at −40 dB it takes 1,487 W."""
    group = {"count": 1, "delay_ms": 20, "channel": {"model": "rician", "mean_db": -40}}
    (mildest, _), _ = advice_for({"cell": {"peak_power_w": 2}, "group": [group]}, slots=400)
    assert mildest.remedy["cell.peak_power_w"] > 1_487
    assert mildest.outcome.summary.ues[0].below_gain_share == 0


@pytest.mark.parametrize("others", [[], [{"count": 1, "traffic": {"packets_per_ms": 0.5}}]])
def test_a_trial_that_leaves_a_group_without_packets_is_no_remedy(others):
    huge = {"count": 1, "traffic": {"packets_per_ms": 0.01, "packet_bits": 20_000_000}}
    trials = Trials(Runner(Here()), 1, configure({"slots": 300, "group": [huge, *others]}), id)
    assert not trials.make({}).silenced
    trial = trials.make({"group.g0.traffic.packets_per_ms": 1e-9, "cell.policy": "max-weight"})
    assert trial.outcome.summary.cell.meets_all
    assert (trial.silenced, trial.works, trial.miss) == (["g0"], False, math.inf)


def test_the_printed_commands_work(slotbid, tmp_path):
    (tmp_path / "cell.toml").write_text(
        '[cell]\npolicy = "round-robin"\n[[group]]\ncount = 12\ndelay_ms = 5\n'
    )
    first = slotbid("run", tmp_path / "cell.toml", "--slots", 600, "--processes", 0, "--out", "a b")
    assert first.out.splitlines()[-1].endswith("slotbid advise 'a b'")
    answer = slotbid("advise", "a b", "--json")
    commands = [line for line in answer.err.splitlines() if line.startswith("  slotbid run")]
    assert [shlex.split(line)[3:] for line in commands] == list(answer.json.values())
    assert "--policy" not in answer.json["options_with_own_scheduler"]
    mended = slotbid(*shlex.split(commands[0])[1:], "--processes", 0, "--json").json
    assert mended["targets_met"] == 12
