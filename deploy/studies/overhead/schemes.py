"""The overhead of one cell under each signalling scheme, or that of a finished run."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

from deploy.results.record.folder import open_record
from deploy.results.report.logs import read_stays
from deploy.scenario.config import Config
from deploy.scenario.prepare import prepare
from deploy.scenario.presence_file import read_moves
from deploy.scenario.stays import planned_stays, require_ues
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.table import Row, Table
from deploy.studies.engine.task import Failure
from deploy.studies.overhead import energy
from deploy.studies.overhead.figures import overhead_of
from deploy.studies.study import Measurement, Point, Study, means_over
from deploy.studies.tuning.grid import describe, set_options
from deploy.studies.tuning.search import Tuning, tuning_notes
from deploy.studies.vary import VariedTable
from protocol.errors import InputError
from protocol.notes import Note
from protocol.summary import Summary

# These are the same on every seed, and those are added up over the seeds.
_CONSTANTS, _COUNTS = ("report_power_w", "ues_present"), ("targets_met", "targets")
_IN_PROCESS = "It ran in one process, so its bytes are those that one connection would carry."
_NOT_COUNTED = (
    "Its release did not count the bids above 0. To count them, name the record's scenario.toml, "
    "which runs the cell again."
)


def variants(cells: Sequence[Point], schemes: Iterable[str]) -> tuple[list[Point], list[str]]:
    """Each cell under each scheme that can serve it, and why the others are left out."""
    points, tried = list[Point](), list[Row]()
    for keys, base in cells:
        require_ues(base.scenario)
        earlier = len(points)
        for scheme in schemes:
            try:
                prepare(config := base.set({"cell.signalling": scheme}))
                points.append(Point(keys | {"scheme": scheme}, config))
                tried.append(keys | {"notes": []})
            except InputError as error:
                text = f"{scheme} is left out: {error}.".replace(f"{base.source}: ", "", 1)
                tried.append(keys | {"notes": [Note(text)]})
        if len(points) == earlier:  # this refuses it, with the reason for its own scheme
            prepare(base)
    return points, VariedTable(tried, list(cells[0].keys)).notes()


def measure(study: Study, points: Sequence[Point], tuning: Tuning) -> Table:
    """A row for each point. The schemes of one cell have one cost of a report."""
    if study.seeds > 1:
        points = [Point(keys, config.with_random_starts()) for keys, config in points]
    rows, measured = list[Row](), study.measure(points, tuning, "as daemons")
    for _, group in groupby(measured, lambda each: each.keys | {"scheme": None}):
        schemes = list(group)
        summaries = [each.results[0].summary for each in schemes if not each.failure]
        cost = _report_cost(study.runner, schemes[0].config, summaries)
        rows += [each.keys | _measured_row(each, cost, tuning) | each.keys for each in schemes]
    keys = list(points[0].keys)
    return VariedTable(rows, keys) if keys[1:] else Table(rows, "{scheme}".format_map)


def _measured_row(point: Measurement, cost: float | Failure, tuning: Tuning) -> Row:
    if point.failure or not all(point.by_seed(lambda summary: summary.ue_slots)):
        return {"failure": point.failure or "no UE was in the cell"}
    setup, setting = point.config.scenario, describe(point.tuned.setting)
    stays, report_w = planned_stays(setup, read_moves(setup)), _known(cost)
    cell = prepare(point.config.set(point.tuned.setting)).scenario.cell
    row, *_ = runs = [overhead_of(each.summary, cell, stays, report_w) for each in point.results]
    if runs[1:]:
        columns = [key for key, value in row.items() if isinstance(value, float)]
        row = row | means_over(runs, [key for key in columns if key not in _CONSTANTS])
        row |= {key: sum(run[key] for run in runs) for key in _COUNTS}
        row["digest"] = " ".join(run["digest"] for run in runs)
    first = point.results[0].summary
    processes = 0 if first.processes[0].host == "in-process" else len(first.processes)
    notes = [note for result in point.results for note in result.notes]
    notes += _notes(first, cost, processes == 0)
    if setting and list(point.keys) == ["scheme"]:  # of many, the column is clearer
        notes.append(Note(f"It ran with {set_options(setting)}", brief=f"It ran with {setting}"))
    return row | {
        "runs": len(runs),
        "processes": processes,
        "tuning": point.tuning_label(tuning),
        "setting": setting,
        "failure": None,
        "notes": notes + tuning_notes(cell, tuning),
    }


def of_record(runner: Runner, path: Path) -> Table:
    record = open_record(path)
    if not (slots := record.summary.slots):
        raise InputError(f"{path} ended before its first slot; name a run that has some")
    if not record.summary.ue_slots:
        raise InputError(f"no UE was ever in the cell of {path}; name a run that has some")
    base = Config(record.scenario, str(path)).set({"slots": slots})
    cost = _report_cost(runner, base, [record.summary])
    brief = "The run has notes of its own, which are in schemes.csv."
    notes = [Note(text, brief=brief) for text in record.summary.notes]
    notes += _notes(record.summary, cost, record.header.processes == 0)
    row = overhead_of(record.summary, record.scenario.cell, read_stays(record), _known(cost))
    row |= {"tuning": None, "setting": "", "failure": None, "notes": notes}
    return Table([row], "{scheme}".format_map)


def _report_cost(runner: Runner, base: Config, summaries: Sequence[Summary]) -> float | Failure:
    """The power of a standalone report in its slot: the scenario's own, or else 3GPP's.

    One of `summaries` may spare the run that this needs.
    """
    if report_w := base.scenario.cell.report_power_w:
        return report_w
    if not (reference := next((s for s in summaries if energy.is_reference_run(base, s)), None)):
        (outcome,) = runner.run([Request(energy.reference_cell(base))], None)
        if isinstance(outcome, Failure):
            return Failure(f"failed: {outcome.reason}")
        reference = outcome.summary
    if reference.failure:
        return Failure(f"failed: {reference.failure}")
    if not reference.cell.slots_won:
        return Failure("sent no data")
    return energy.SHORT_REPORT_SHARE * energy.transmission_w(reference)


def _known(cost: float | Failure) -> float | None:
    return None if isinstance(cost, Failure) else cost


def _notes(summary: Summary, cost: float | Failure, is_in_process: bool) -> list[Note]:
    notes = []
    if isinstance(cost, Failure):
        origin = "A report's cost comes from a run of this cell with the default scheduler"
        notes.append(Note(f"{origin}, which {cost.reason}."))
    if not summary.complete:
        notes.append(Note(f"This run is incomplete: its record ends at slot {summary.slots:,}."))
    if is_in_process:
        notes.append(Note(_IN_PROCESS))
    if summary.signalling.reports_alone is None:
        notes.append(Note(_NOT_COUNTED))
    return notes
