"""A run that is given no length is long enough for its traces and its longest target."""

import pytest

import slotbid
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from tests.rig import job_for


@pytest.fixture
def call(tmp_path):
    """Three packets a minute apart, which loop after three minutes."""
    (tmp_path / "call.csv").write_text("time_s,bytes\n0,100\n60,100\n120,100\n")
    columns = {"time_column": "time_s", "size_column": "bytes"}
    return {"model": "trace", "file": str(tmp_path / "call.csv"), **columns}


@pytest.mark.parametrize(
    ("table", "slots"),
    [
        ({}, 20_000),
        ({"group": [{}, {"delay_ms": 5_000}]}, 250_000),
        ({"cell": {"slot_ms": 0.125}}, 40_000),
        ({"group": [{"delay_ms": 1e6}]}, 1_000_000),
        ({"slots": 300, "group": [{"delay_ms": 5_000}]}, 300),
        ({"format": 1, "group": [{"delay_ms": 5_000}]}, 20_000),
    ],
)
def test_it_spans_fifty_of_the_longest_target(table, slots):
    assert job_for(table).scenario.slots == slots


@pytest.mark.parametrize(("count", "slots"), [(1, 180_000), (4, 45_000), (20, 20_000)])
def test_a_groups_ues_together_play_its_trace_once(call, count, slots):
    assert job_for({"group": [{"count": count, "traffic": call}]}).scenario.slots == slots


def test_a_trace_is_played_from_its_change_to_the_next(call):
    changes = [{"slot": 5_000, "traffic": call}]
    assert job_for({"group": [{"count": 1, "changes": changes}]}).scenario.slots == 185_000
    changes.append({"slot": 30_000, "traffic": {}})
    assert job_for({"group": [{"count": 1, "changes": changes}]}).scenario.slots == 30_000


def test_at_the_limit_a_note_gives_the_share_that_is_played(call):
    table = {"cell": {"slot_ms": 0.1}, "group": [{"count": 1, "traffic": call}]}
    job = prepare(configure(table))
    assert job.scenario.slots == 1_000_000
    assert f"plays {100 / 180:.1%}" in job.notes[-1].finding
    assert "--slots 1800000" in job.notes[-1].advice


def test_an_environment_keeps_its_episodes_length(call):
    env = slotbid.UeEnv({"group": [{"count": 1, "traffic": call}]}, render_mode="ansi")
    env.reset(seed=1)
    assert "of 20000" in env.render()
