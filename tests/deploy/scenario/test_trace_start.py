"""Where a trace starts: as ever in a run, and by the seed in a study or an environment."""

import numpy as np
import pytest

from deploy import api
from deploy.agents.task import Task
from deploy.scenario.config import configure
from deploy.studies.sweep import sweep
from protocol.ue_settings import features_needed
from tests.rig import channels_of, compare_here, job_for, study_here, welcome_for

LEVELS_DB = np.random.default_rng(1).integers(-9, 5, 500)


@pytest.fixture
def cell(tmp_path):
    """One UE, of which the seed can move nothing but the start of one trace."""
    rows = "".join(f"{ms},{db},{50 * (db + 10)}\n" for ms, db in enumerate(LEVELS_DB))
    (tmp_path / "t.csv").write_text("ms,snr,bytes\n" + rows)

    def table(kind, count=1, **start):
        trace = {"model": "trace", "file": str(tmp_path / "t.csv"), "time_column": 1}
        group = {
            "count": count,
            "channel": trace | {"column": 2, "start": "spread"},
            "traffic": trace | {"size_column": 3, "start": "spread"},
        }
        del group[kind]["start"]
        group[kind] |= start
        return {"slots": 300, "group": [group]}

    return table


@pytest.mark.parametrize("kind", ["channel", "traffic"])
def test_seeds_move_a_trace_in_a_study_unless_the_scenario_says_otherwise(cell, kind):
    def interval_w(table):
        return compare_here(configure(table), ["greedy"], "none", study_here(3)).rows[0][
            "power_ci95_w"
        ]

    assert interval_w(cell(kind)) > 1e-4
    assert interval_w(cell(kind, start="spread")) < 1e-12
    assert sweep(study_here(3), configure(cell(kind)), {}).runs.frame.digest.nunique() == 3
    assert len({api.run(cell(kind), seed=seed)["digest"] for seed in (1, 2, 3)}) == 1


def test_each_episode_meets_another_part_of_the_trace(cell):
    task, first_states = Task(cell("channel"), {}, 1.0, bidders=[0]), set()
    for seed in range(10):
        task.reset(seed)
        first_states.add(task.episode.agents[0].seen.state)
    assert len(first_states) > 2


def test_a_random_start_turns_the_loop_and_keeps_the_ues_spread(cell):
    def states(start):
        return channels_of(job_for(cell("channel", count=2, start=start)), 500)[0]

    spread, turned = states("spread"), states("random")
    (shift,) = (n for n in range(500) if np.array_equal(np.roll(spread, -n, axis=0), turned))
    assert shift > 0


def test_only_a_random_start_of_traffic_is_a_feature_that_a_ue_must_know(cell):
    def needed(kind, start):
        welcome = welcome_for(job_for(cell(kind, start=start)))
        return features_needed(welcome.cell, welcome.parts) - {"per-slot"}

    assert needed("traffic", "random") == {"start"}
    assert needed("traffic", "spread") == needed("channel", "random") == set()
