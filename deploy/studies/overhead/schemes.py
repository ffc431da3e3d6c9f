"""The overhead of one cell under each signalling scheme, or that of a finished run."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from deploy.results.record.folder import open_record
from deploy.results.report.logs import read_stays
from deploy.scenario.config import Config
from deploy.scenario.prepare import prepare
from deploy.scenario.presence_file import read_moves
from deploy.scenario.stays import Stays, planned_stays, require_ues
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.table import Row, Table
from deploy.studies.engine.task import Failure
from deploy.studies.overhead import energy
from deploy.studies.overhead.figures import overhead_of
from deploy.studies.tuning.axes import is_baseline
from deploy.studies.tuning.grid import describe, set_options
from deploy.studies.tuning.search import Tuning, tune, tuning_notes
from protocol.errors import InputError
from protocol.notes import Note
from protocol.scenario import CellSettings
from protocol.summary import Summary

_TUNING_LABELS = {"none": "untuned", "quick": "quick", "full": "tuned"}
_IN_PROCESS = "It ran in one process, so its bytes are those that one connection would carry."
_NOT_COUNTED = (
    "Its release did not count the bids above 0. To count them, name the record's scenario.toml, "
    "which runs the cell again."
)


def variants(base: Config, schemes: Iterable[str]) -> tuple[list[Config], list[str]]:
    """The cell under each scheme that can serve it, and why the others are left out."""
    require_ues(base.scenario)
    configs, left_out = [], []
    for scheme in schemes:
        try:
            prepare(config := base.set({"cell.signalling": scheme}))
            configs.append(config)
        except InputError as error:
            left_out.append(f"{scheme} is left out: {error}.".replace(f"{base.source}: ", "", 1))
    if not configs:
        prepare(base)  # refuses it, with the reason for its own scheme
    return configs, left_out


def measure(
    runner: Runner,
    base: Config,
    configs: Sequence[Config],
    run: Callable[[Config], Summary],
    tuning: Tuning,
) -> Table:
    """A row for each config, tuned on the seeds after its own. All have one cost of a report."""
    found = tune([config.with_random_starts() for config in configs], 1, runner, tuning)
    summaries = [run(config.set(each.setting)) for config, each in zip(configs, found, strict=True)]
    cost, rows = _report_cost(runner, base, summaries), []
    for config, each, summary in zip(configs, found, summaries, strict=True):
        cell, setting = config.scenario.cell, describe(each.setting)
        if summary.failure or not summary.ue_slots:
            reason = "no UE was in the cell" if summary.slots else "no slot was run"
            rows.append({"scheme": cell.signalling, "failure": summary.failure or reason})
            continue
        stays = planned_stays(config.scenario, read_moves(config.scenario))
        row = _row(summary, cell, stays, cost, summary.processes[0].host == "in-process")
        if setting:
            row["notes"] += [
                Note(f"It ran with {set_options(setting)}", brief=f"It ran with {setting}")
            ]
        row["notes"] += tuning_notes(cell, tuning)
        if setting or is_baseline(cell):
            row |= {"tuning": _TUNING_LABELS[tuning], "setting": setting}
        rows.append(row)
    return Table(rows, "{scheme}".format_map)


def of_record(runner: Runner, path: Path) -> Table:
    record = open_record(path)
    if not (slots := record.summary.slots):
        raise InputError(f"{path} ended before its first slot; name a run that has some")
    if not record.summary.ue_slots:
        raise InputError(f"no UE was ever in the cell of {path}; name a run that has some")
    base = Config(record.scenario, str(path)).set({"slots": slots})
    cost = _report_cost(runner, base, [record.summary])
    is_in_process = record.header.processes == 0
    row = _row(record.summary, record.scenario.cell, read_stays(record), cost, is_in_process)
    return Table([row], "{scheme}".format_map)


def _report_cost(runner: Runner, base: Config, summaries: Sequence[Summary]) -> float | Failure:
    """The power of a standalone report in its slot: the scenario's own, or else 3GPP's.

    One of `summaries` may spare the run that this needs.
    """
    if report_w := base.scenario.cell.report_power_w:
        return report_w
    if not (reference := next(filter(energy.is_reference_run, summaries), None)):
        (outcome,) = runner.run([Request(energy.reference_cell(base))], "the cost of a report")
        if isinstance(outcome, Failure):
            return Failure(f"failed: {outcome.reason}")
        reference = outcome.summary
    if reference.failure:
        return Failure(f"failed: {reference.failure}")
    if not reference.cell.slots_won:
        return Failure("sent no data")
    return energy.SHORT_REPORT_SHARE * energy.transmission_w(reference)


def _row(
    summary: Summary, cell: CellSettings, stays: Stays, cost: float | Failure, is_in_process: bool
) -> Row:
    brief = "The run has notes of its own, which are in schemes.csv."
    notes = [Note(text, brief=brief) for text in summary.notes]
    if isinstance(cost, Failure):
        origin = "A report's cost comes from a run of this cell with the default scheduler"
        notes.append(Note(f"{origin}, which {cost.reason}."))
    if not summary.complete:
        notes.append(Note(f"This run is incomplete: its record ends at slot {summary.slots:,}."))
    if is_in_process:
        notes.append(Note(_IN_PROCESS))
    if summary.signalling.reports_alone is None:
        notes.append(Note(_NOT_COUNTED))
    figures = overhead_of(summary, cell, stays, None if isinstance(cost, Failure) else cost)
    return figures | {"tuning": None, "setting": "", "failure": None, "notes": notes}
