"""Studies of cells whose UEs come and go, or whose targets change."""

import pytest

from deploy.results.diagnosis.result import Result
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from deploy.scenario.stays import planned_stays
from deploy.studies.advice import remedies
from deploy.studies.advice.search import advise
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.frontier import frontier
from deploy.studies.overhead import schemes
from deploy.studies.overhead.figures import overhead_of
from deploy.studies.overhead.standards import DCI_BITS
from deploy.studies.study import Point
from deploy.studies.sweep import sweep
from deploy.studies.tuning.axes import quick_grid_for
from protocol.errors import InputError
from protocol.scenario import MAX_SLOTS
from tests.rig import Here, compare_here, study_here


def summary_of(config, to_beat_w=None):
    (outcome,) = Runner(Here()).run([Request(config, {}, to_beat_w)], None)
    assert isinstance(outcome, Result)
    return outcome.summary


def test_a_sweep_of_the_ues_present_has_the_figures_of_cells_of_those_sizes():
    base = configure(None, slots=200)
    nobody, *some = sweep(study_here(), base, {"group.present": [0, 2, 5]}).runs.rows
    closed = sweep(study_here(), base, {"group.count": [2, 5]}).runs.rows
    keys = ("power_mean_w", "delay_mean_ms", "targets", "cell_power_floor_w", "ues_present")
    for row, other in zip(some, closed, strict=True):
        assert [row[key] for key in keys] == pytest.approx([other[key] for key in keys])
    assert [nobody[key] for key in keys] == [None, None, 0, None, 0]


@pytest.mark.parametrize(
    "study",
    [
        lambda config: compare_here(config, ["pds"], "none"),
        lambda config: frontier(study_here(), config, ["pds"], []),
        lambda config: schemes.variants([Point({}, config)], ["bsr"]),
        lambda config: advise(prepare(config), None),
    ],
)
def test_a_cell_that_nobody_comes_to_in_time_is_refused(study):
    group = {"present": 0, "changes": [{"slot": 100, "present": 5}]}
    with pytest.raises(InputError, match="no UE is ever in the cell"):
        study(configure({"group": [group]}, slots=100))


def test_no_remedy_is_tried_on_a_run_without_end():
    with pytest.raises(InputError, match="no end"):
        advise(prepare(configure(None, slots=MAX_SLOTS)), None)


def test_the_frontier_scales_every_target_of_the_groups_that_are_present():
    changes = [{"slot": 100, "delay_ms": 20}]
    groups = [{"count": 1, "present": 0, "delay_ms": 1}, {"count": 1, "changes": changes}]
    (row,) = frontier(study_here(), configure({"group": groups}, slots=200), ["surplus"], [10]).rows
    groups[1] = {"count": 1, "delay_ms": 50, "changes": [{"slot": 100, "delay_ms": 10}]}
    alone = summary_of(configure({"group": groups}, slots=200, policy="surplus"))
    assert row["setting"] == ""
    assert row["power_mean_w"] == alone.power_mean_w


def test_a_trial_is_stopped_early_only_if_it_would_take_more_power():
    """The costly UE leaves at half time, so the mean power falls from then on."""
    costly = {"count": 1, "channel": {"mean_db": -10}, "changes": [{"slot": 1_000, "present": 0}]}
    groups = [costly, {"count": 3, "present": 1}]
    config = configure({"group": groups}, slots=2_000)
    power_w = summary_of(config).power_mean_w
    assert summary_of(config, 1.01 * power_w).complete
    stopped = summary_of(config, 0.6 * power_w)
    assert not stopped.complete
    assert stopped.power_mean_w > 0.6 * power_w


def test_an_absent_group_gets_no_power_cap():
    config = configure({"group": [{"present": 0}, {"count": 1}, {"count": 2}]}, policy="m-lwdf")
    keys = [axis.key for axis in quick_grid_for(config).group_caps]
    assert keys == ["group.g2.power_cap_w", "group.g1.power_cap_w"]


def test_channel_states_in_nr_formats_are_counted_for_the_ues_of_each_slot():
    """One message holds the states of 13 UEs."""
    changes = [{"slot": 40, "present": 5}, {"slot": 70, "present": 0}]
    config = configure({"group": [{"count": 30, "present": 14, "changes": changes}]}, slots=100)
    summary, setup = summary_of(config), config.scenario
    row = overhead_of(summary, setup.cell, planned_stays(setup, ()), None)
    messages = 40 * 2 + 30 + summary.cell.slots_won
    assert row["downlink_nr_bits"] == pytest.approx(DCI_BITS * messages / (40 * 14 + 30 * 5))
    assert (row["uplink_bits"], row["ues_present"]) == (3, 7.1)


def test_a_longer_target_takes_the_place_of_the_one_that_was_missed():
    changes = [{"slot": 100, "delay_ms": 1}]
    group = {"count": 3, "delay_ms": 40, "traffic": {"packets_per_ms": 0.3}, "changes": changes}
    config = configure({"group": [group]}, slots=600)
    summary = summary_of(config)
    *_, remedy = remedies.longer_targets(prepare(config), summary)
    assert list(remedy) == ["group.g0.changes.0.delay_ms"]
    assert summary_of(config.set(remedy)).cell.meets_all
    assert not summary.cell.meets_all


def test_a_group_with_a_trace_gets_a_lighter_load_by_having_fewer_ues_present(tmp_path):
    (tmp_path / "t.csv").write_text("time_ms,bytes\n0,100\n10,100\n20,100\n")
    traffic = {"model": "trace", "file": str(tmp_path / "t.csv")}
    traffic |= {"time_column": "time_ms", "size_column": "bytes"}
    changes = [{"slot": 50, "present": [1, 5, 9]}]
    config = configure({"group": [{"count": 10, "traffic": traffic, "changes": changes}]}, slots=99)
    remedy = next(remedies.lighter_loads(prepare(config)))
    (group,) = config.set(remedy).scenario.group
    assert [list(ues) for _, ues in group.presences] == [list(range(7)), [1, 5]]
