"""The overhead of one cell under each signalling scheme, or that of a finished run."""

from collections.abc import Callable, Sequence
from pathlib import Path

from basestation.policies.catalogue import POLICIES
from basestation.summary import Summary
from deploy.results.record.folder import open_record
from deploy.scenario.config import Config
from deploy.scenario.notes import Note
from deploy.scenario.prepare import prepare
from deploy.studies.batch.runner import Batch
from deploy.studies.overhead import notes as kinds
from deploy.studies.overhead.figures import overhead_of
from deploy.studies.rows import Row
from deploy.studies.tuning.grid import describe
from deploy.studies.tuning.search import tune
from protocol.errors import InputError
from protocol.scenario import CellSettings, Scheme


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


def tuned(configs: Sequence[Config], batch: Batch) -> list[tuple[Config, str]]:
    """Each at its best setting, which is found on the seeds after its own."""
    found = tune([config.with_random_starts() for config in configs], 1, batch)
    return [
        (config.set(setting), describe(setting))
        for config, (setting, _) in zip(configs, found, strict=True)
    ]


def measure(config: Config, setting: str, run: Callable[[Config], Summary]) -> Row:
    """`setting` is what tuning has chosen. A run that fails has no figures."""
    cell, summary = config.scenario.cell, run(config)
    if summary["failure"] or not summary["slots"]:
        return {"scheme": cell.signalling, "failure": summary["failure"] or "no slot was run"}
    is_baseline = cell.signalling == "bsr" or POLICIES.find(cell.policy_name).learner is not None
    row = _row(summary, cell, is_in_process=summary["processes"][0]["host"] == "in-process")
    if setting:
        row["notes"].append(kinds.RanWith(setting))
        return row | {"tuning": "tuned", "setting": setting}
    if is_baseline:
        row["notes"].append(kinds.Untuned(cell.policy_name))
        return row | {"tuning": "untuned"}
    return row


def of_record(path: Path) -> Row:
    record = open_record(path)
    try:
        if not record.summary["slots"]:
            raise InputError(f"{path} ended before its first slot; name a run that has some")
        return _row(record.summary, record.scenario.cell, record.header["processes"] == 0)
    except (LookupError, TypeError, ValueError, ZeroDivisionError) as error:
        damage = f"{error!r:.80}"
        raise InputError(f"{path} is damaged ({damage}); run its scenario.toml again") from None


def _row(summary: Summary, cell: CellSettings, is_in_process: bool) -> Row:
    figures = overhead_of(summary, cell)
    notes: list[Note] = [kinds.OfTheRun(str(text)) for text in summary["notes"]]
    if not summary["complete"]:
        notes.append(kinds.Incomplete(summary["slots"]))
    if is_in_process:
        notes.append(kinds.InProcess())
    if figures["reports_alone_per_s"] is None:
        notes.append(kinds.BidsNotCounted())
    return figures | {"tuning": None, "setting": "", "failure": None, "notes": notes}
