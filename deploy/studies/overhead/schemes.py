"""The overhead of one cell under each signalling scheme, or that of a finished run."""

from collections.abc import Callable, Sequence
from pathlib import Path

from basestation.summary import Summary
from deploy.results.record.folder import open_record
from deploy.scenario.config import Config
from deploy.scenario.notes import Note
from deploy.scenario.prepare import prepare
from deploy.studies.batch.runner import Batch
from deploy.studies.notes import tuning_notes
from deploy.studies.overhead import notes as kinds
from deploy.studies.overhead.energy import (
    SHORT_REPORT_SHARE,
    is_reference_run,
    reference_cell,
    transmission_w,
)
from deploy.studies.overhead.figures import overhead_of
from deploy.studies.rows import Row
from deploy.studies.tuning.axes import is_baseline
from deploy.studies.tuning.grid import describe
from deploy.studies.tuning.search import Tuning, tune
from protocol.errors import InputError
from protocol.scenario import CellSettings, Scheme

# The power of a standalone report in its slot, or why that is not known.
_Cost = float | kinds.NoReportCost
_TUNING_LABELS = {"none": "untuned", "quick": "quick", "full": "tuned"}


def variants(base: Config, schemes: Sequence[Scheme]) -> tuple[list[Config], list[str]]:
    """The cell under each scheme that can serve it, and why the others are left out."""
    configs, left_out = [], []
    for scheme in schemes:
        config = base.set({"cell.signalling": scheme})
        try:
            prepare(config)
        except InputError as error:
            left_out.append(f"{scheme} is left out: {error}.".replace(f"{base.source}: ", "", 1))
        else:
            configs.append(config)
    if not configs:
        prepare(base)  # refuses it, with the reason for its own scheme
    return configs, left_out


def measure(
    base: Config,
    configs: Sequence[Config],
    run: Callable[[Config], Summary],
    batch: Batch,
    tuning: Tuning,
) -> list[Row]:
    """A row for each config, tuned on the seeds after its own. All have one cost of a report."""
    found = tune([config.with_random_starts() for config in configs], 1, batch, tuning)
    summaries = [run(config.set(each.setting)) for config, each in zip(configs, found, strict=True)]
    cost = _report_cost(base, summaries, batch)
    return [
        _measured(config.scenario.cell, summary, cost, tuning, describe(each.setting))
        for config, each, summary in zip(configs, found, summaries, strict=True)
    ]


def _report_cost(base: Config, summaries: Sequence[Summary], batch: Batch) -> _Cost:
    """The scenario's own, or else 3GPP's. One of `summaries` may spare the run that it needs."""
    if report_w := base.scenario.cell.report_power_w:
        return report_w
    reference = next((each for each in summaries if is_reference_run(each)), None)
    if reference is None:
        reference = batch.run([reference_cell(base)], "the cost of a report")[0].summary
    if reference["failure"]:
        return kinds.NoReportCost(reference["failure"])
    return SHORT_REPORT_SHARE * transmission_w(reference)


def _measured(
    cell: CellSettings, summary: Summary, cost: _Cost, tuning: Tuning, setting: str
) -> Row:
    """A run that fails has no figures."""
    if summary["failure"] or not summary["slots"]:
        return {"scheme": cell.signalling, "failure": summary["failure"] or "no slot was run"}
    row = _row(summary, cell, cost, summary["processes"][0]["host"] == "in-process")
    row["notes"] += [kinds.RanWith(setting)] if setting else []
    row["notes"] += tuning_notes(cell, tuning)
    if setting or is_baseline(cell):
        row |= {"tuning": _TUNING_LABELS[tuning], "setting": setting}
    return row


def of_record(path: Path, batch: Batch) -> Row:
    record = open_record(path)
    try:
        if not (slots := record.summary["slots"]):
            raise InputError(f"{path} ended before its first slot; name a run that has some")
        base = Config(record.scenario, str(path)).set({"slots": slots})
        cost = _report_cost(base, [record.summary], batch)
        return _row(record.summary, record.scenario.cell, cost, record.header["processes"] == 0)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, ZeroDivisionError) as error:
        damage = f"{error!r:.80}"
        raise InputError(f"{path} is damaged ({damage}); run its scenario.toml again") from None


def _row(summary: Summary, cell: CellSettings, cost: _Cost, is_in_process: bool) -> Row:
    figures = overhead_of(summary, cell, None if isinstance(cost, Note) else cost)
    notes: list[Note] = [kinds.OfTheRun(str(text)) for text in summary["notes"]]
    if isinstance(cost, Note):
        notes.append(cost)
    if not summary["complete"]:
        notes.append(kinds.Incomplete(summary["slots"]))
    if is_in_process:
        notes.append(kinds.InProcess())
    if figures["reports_alone_per_s"] is None:
        notes.append(kinds.BidsNotCounted())
    return figures | {"tuning": None, "setting": "", "failure": None, "notes": notes}
