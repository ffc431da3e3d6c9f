"""The phase of periodic traffic, and the note on one that is locked."""

import shlex

import numpy as np
import pytest
from scipy import stats

import slotbid
from basestation.peers.welcome import welcome_for
from deploy.results.diagnosis.phases import explain_phases
from deploy.scenario.config import configure
from protocol.codec import encode
from protocol.ue_settings import features_needed
from tests.rig import job_for
from ue.arrivals import Arrivals


def periodic(count=1, **traffic):
    return {"count": count, "traffic": {"model": "periodic", **traffic}}


def welcome_of(groups, ids, seed=1):
    return welcome_for(ids, job_for({"seed": seed, "group": groups}), "test")


def arrival_slots(groups, ids, seed=1):
    """Of each UE's packet in the first period."""
    arrivals = Arrivals(welcome_of(groups, ids, seed))
    slots = {ue: slot for slot, ue, _ in [*arrivals.until(0), *arrivals.until(19)]}
    return [slots[ue] for ue in range(len(ids))]


def test_a_random_phase_is_uniform_and_depends_only_on_the_seed_and_the_id():
    whole = arrival_slots([periodic(1_000, phase="random")], range(1_000))
    assert stats.chisquare(np.bincount(whole, minlength=20)).pvalue > 0.001
    singles = [periodic(phase="random")] * 10
    assert arrival_slots(singles, range(3, 10)) == whole[3:10]
    assert arrival_slots(singles, range(3, 10), seed=2) != whole[3:10]


def test_only_a_random_phase_is_sent_to_a_ue():
    for keys, is_sent in [({}, False), ({"phase": "spread"}, False), ({"phase": "random"}, True)]:
        welcome = welcome_of([periodic(**keys)], range(1))
        assert (b"phase" in encode(welcome)) == is_sent
        assert ("phase" in features_needed(welcome.cell, welcome.parts)) == is_sent


def test_random_starts_reach_changes_and_keep_a_given_phase():
    changing = periodic(phase="spread") | {
        "changes": [{"slot": 5, "traffic": {"model": "periodic"}}]
    }
    setup = configure({"group": [periodic(), changing]}).with_random_starts().scenario
    phases = [model.phase for group in setup.group for _, model in group.traffics]
    assert phases == ["random", "spread", "random"]


@pytest.mark.parametrize(
    ("signalling", "groups", "cause"),
    [
        ("per-slot", [periodic()] * 10, "other groups"),
        ("per-slot", [periodic(), periodic(period_ms=30)], "other groups"),
        ("bsr", [periodic(10, period_ms=50)], "scheduling requests"),
        ("standing", [periodic(10)], "report period"),
        ("per-slot", [periodic(10)], None),
        ("per-slot", [periodic(), periodic(period_ms=33)], None),
        ("bsr", [periodic(10, period_ms=16.667)], None),
        ("bsr", [periodic(phase="random"), periodic(phase="spread")], None),
        ("bsr", [{"count": 2}], None),
    ],
)
def test_a_lock_is_named(signalling, groups, cause):
    setup = job_for({"group": groups}, signalling=signalling).scenario
    assert [cause in note.finding for note in explain_phases(setup, 100)] == [True] * bool(cause)


def test_groups_that_play_one_trace_in_step_are_named(tmp_path):
    (tmp_path / "t.csv").write_text("ms,bytes\n0,250\n2,251\n8,1000\n")
    trace = {"model": "trace", "size_column": "bytes", "time_column": "ms"}
    group = {"count": 1, "traffic": trace | {"file": str(tmp_path / "t.csv")}}
    notes = explain_phases(job_for({"group": [group, group]}).scenario, 100)
    assert [note.topic for note in notes] == ["shared trace"]


def test_the_advice_ends_a_lock_that_a_change_brings_and_the_record_replays(tmp_path):
    group = {"name": "a b", "count": 2, "changes": [{"slot": 5, "traffic": {"model": "periodic"}}]}
    table = {"slots": 100, "cell": {"signalling": "bsr"}, "group": [group]}
    (note,) = (note for note in slotbid.run(table)["notes"] if "locked" in note)
    key, value = shlex.split(note)[-1].split("=")
    summary = slotbid.run(table, settings={key: value}, out=tmp_path)
    assert not any("locked" in note for note in summary["notes"])
    assert slotbid.run(tmp_path / "scenario.toml")["digest"] == summary["digest"]
