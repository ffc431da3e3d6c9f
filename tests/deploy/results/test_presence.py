"""The result, its notes and its report, for UEs that come and go and for targets that change."""

import re

import numpy as np
import pandas as pd
import pytest

from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_cell
from deploy.results.diagnosis.pace import round_trips_are_known
from deploy.results.diagnosis.result import result_of
from deploy.results.record.folder import open_record
from deploy.results.report.logs import read_series, read_stays
from deploy.results.report.page import render_report
from deploy.results.report.plots import plots
from deploy.results.report.tables import tables
from deploy.results.terminal.result import describe_result
from deploy.scenario.bounds.least_delay import least_delay
from deploy.scenario.config import configure
from deploy.scenario.stays import planned_stays
from protocol.summary import Summary
from tests.rig import Net, job_for, run_logged

AWAY = [{"slot": 100, "present": 1}, {"slot": 300, "present": 2}]


def final(groups, **options):
    net = Net({"group": groups}, **options)
    net.join(net.station.job.scenario.ues)
    net.finish()
    return result_of(net.station, net.now, is_final=True).summary


def notes_with(words, summary):
    return [note for note in summary.notes if words in note]


def test_the_planned_stays_are_those_of_the_run(tmp_path):
    (tmp_path / "moves.csv").write_text("slot,ue,event\n50,2,join\n50,0,leave\n350,1,leave\n")
    table = {"group": [{"count": 4, "present": 2, "changes": AWAY}]}
    options = {"slots": 400, "settings": {"presence_file": str(tmp_path / "moves.csv")}}
    job, (summary, _) = job_for(table, **options), run_logged(table, **options)
    stays = planned_stays(job.scenario, job.moves)
    assert stays.slots_present(400).tolist() == [ue["slots_present"] for ue in summary["ues"]]
    assert stays.of(0, 400) == [range(50), range(100, 400)]
    assert stays.of(3, 400) == []
    edges, counts = stays.head_counts(400)
    assert (edges.tolist(), counts.tolist()) == ([0, 50, 100, 300, 350, 400], [2, 2, 1, 2, 1])


def test_the_table_has_the_ues_that_came_and_their_shares_of_the_slots():
    groups = [{"count": 300, "present": 2, "changes": AWAY}, {"count": 50, "present": 0}]
    summary = final(groups, slots=400)
    result = describe_result(summary, None)
    column = list(result.ues.headers).index("present")
    assert [(row[0], row[column]) for row in result.ues.rows] == [("0", "100%"), ("1", "50%")]
    assert result.groups is None
    assert result.lines["Targets"] == "2 of 2 met, to within 2%"
    assert "1.5 of 350 UEs, with UE 2-349 absent" in result.lines["Present"]
    bits_per_s = tables(summary, [], 1.0)["Signalling"].rows[0][1]
    assert bits_per_s == "4,500"  # 1.5 UEs, 3 bits, 1,000 slots


def test_a_cell_that_nobody_came_to_shows_no_figure_per_ue():
    result = describe_result(final([{"count": 3, "present": 0}], slots=50), None)
    assert result.ues.rows == []
    assert result.lines["Targets"] == "none to judge"
    assert {"Power", "Signals"}.isdisjoint(result.lines)
    assert result.notes == ()


def test_the_dead_process_of_an_absent_ue_is_in_no_note():
    net = Net({"group": [{"count": 2, "changes": [{"slot": 1, "present": 1}]}, {"count": 1}]},
              slots=300, settings={"group.1.present": 0})  # fmt: skip
    net.join(2)
    idle = net.join()
    net.until_slot(10)
    net.kill(idle)
    summary = Summary.from_dict(net.finish())
    assert summary.ues[2].verdict == "absent"
    assert notes_with("lost", summary) == []


@pytest.mark.parametrize("change", [{"present": 0}, {"present": [1]}])
def test_unsent_data_of_ues_that_leave_is_mended_by_stays_of_the_advised_length(change):
    def run(stay_slots, slots):
        changes = [{"slot": stay_slots} | change]
        group = {"count": 2, "present": 1, "delay_ms": 20, "changes": changes}
        return final([group | {"traffic": {"packets_per_ms": 0.5}}], slots=slots)

    (note,) = notes_with("still queued", run(100, 200))
    assert "--slots" not in note
    stay_slots = int(re.search(r"about ([\d,]+) slots", note)[1].replace(",", ""))
    assert notes_with("still queued", run(stay_slots, 2 * stay_slots)) == []


@pytest.mark.parametrize("traffic", [{"packets_per_ms": 0.9}, {"model": "on-off"}])
def test_the_least_delay_follows_the_stays_and_the_targets(traffic):
    changes = [{"slot": 300, "present": 0}, {"slot": 500, "present": 1}]
    changes += [{"slot": 700, "delay_ms": 3}, {"slot": 900, "present": 0}]
    table = {"group": [{"count": 1, "traffic": traffic, "changes": changes}]}
    (ue,) = run_logged(table, slots=1_000, learner="greedy")[0]["ues"]
    least = least_delay(job_for(table), 0, [range(300), range(500, 900)])
    assert least[:2] == pytest.approx(
        (ue["delay_mean_ms"], ue["delay_mean_ms"] / ue["delay_target_ms"])
    )


def test_a_target_is_out_of_reach_only_if_it_is_so_in_the_ues_own_stays():
    """The channel is hopeless until slot 300, and the learner alone is to blame after it."""

    def notes(present):
        changes = [{"slot": 300, "channel": {"mean_db": 0}, "present": 3}]
        group = {"count": 3, "present": present, "channel": {"mean_db": -40}, "changes": changes}
        group |= {"delay_ms": 1.5, "traffic": {"packets_per_ms": 0.4, "packet_bits": 2_000}}
        summary = final([group], slots=600, settings={"cell.quantizer": "paper"})
        return notes_with("missed the delay", summary)

    assert ["no scheduler" in note for note in notes(3) + notes(0)] == [True, False]


@pytest.mark.parametrize(("present", "is_proved"), [(12, True), (3, False)])
def test_only_the_ues_in_the_cell_need_turns_to_send(present, is_proved):
    group = {"count": 12, "present": present, "delay_ms": 1, "traffic": {"packets_per_ms": 0.2}}
    summary = final([group], slots=200)
    assert notes_with("missed", summary)
    assert bool(notes_with("turns", summary)) == is_proved


def test_an_absent_group_locks_no_phase():
    group = {"count": 1, "traffic": {"model": "periodic"}}
    for present, notes in ((1, 1), (0, 0)):
        summary = final([group, group | {"present": present}], slots=50)
        assert len(notes_with("phase", summary)) == notes


def test_round_trips_are_judged_without_the_processes_of_absent_ues():
    net = Net({"group": [{"count": 2, "present": 1}]}, paced=True, speed=0.01, slots=100)
    net.join(), net.join()
    net.until_slot(20)
    assert round_trips_are_known(net.station, net.now)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """UE 1 is away from slot 500 to 1,500, and the cell is empty from 2,200 to 3,500."""
    folder = tmp_path_factory.mktemp("presence")
    (folder / "moves.csv").write_text("slot,ue,event\n500,1,leave\n1500,1,join\n")
    changes = [{"slot": 1_000, "delay_ms": 30}, {"slot": 2_200, "present": 0}]
    changes += [{"slot": 3_500, "present": 2}]
    groups = [{"count": 100, "present": 2, "changes": changes}, {"count": 1, "present": 0}]
    table = {"slots": 4_000, "presence_file": str(folder / "moves.csv"), "group": groups}
    run_cell(configure(table), Layout(0), RunOptions(out=folder / "r", slot_log=True))
    (folder / "moves.csv").unlink()
    return open_record(folder / "r")


def test_the_series_has_the_logged_energy_and_a_gap_for_each_absence(record):
    series = read_series(record, read_stays(record), [0, 1])
    log = pd.read_csv(record.path / "slots.csv")
    logged = [log.power_w[log.slot < slot].sum() for slot in series.slots]
    assert series.energies == pytest.approx(logged, rel=1e-4)
    assert series.ue_slots[-1] == record.summary.ue_slots
    gaps = [series.slots[np.isnan(series.by_ue[ue][:, 1])].tolist() for ue in (0, 1)]
    assert gaps == [[2_700, 3_200], [1_000, 1_500, 2_700, 3_200]]


@pytest.mark.long
def test_the_plots_mark_each_move_and_follow_the_target(record):
    figures = {title: figure for title, _, figure in plots(record, [])}
    recent, _ = figures["Delay over time"].axes
    marks = {line.get_marker(): list(line.get_xdata()) for line in recent.lines}
    assert (marks["^"], marks["v"]) == ([1_500, 3_500], [500, 2_200])
    (target,) = (patch.get_data() for patch in recent.patches)
    assert (target.values.tolist(), target.edges.tolist()) == ([100, 30], [0, 1_000, 4_000])
    assert len(figures["Power of each UE"].axes[0].patches) == 2
    assert "<td>nan" not in render_report(record)
