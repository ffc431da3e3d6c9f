"""Loads the traces that a scenario names. The readers need pandas, so they are imported late."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from msgspec.structs import replace

from deploy.scenario.advice import in_keys
from deploy.scenario.trace_files import map_traces
from protocol.errors import InputError
from protocol.models import TraceFile
from protocol.notes import Note
from protocol.scenario import Samples, Scenario

# All of a scenario's traces together. They travel to the daemons in one message.
_MAX_SAMPLES = 10_000_000


def with_traces_migrated(setup: Scenario) -> Scenario:
    @cache
    def migrated(model: TraceFile) -> TraceFile:
        from deploy.scenario.old_traces import migrated_trace

        return migrated_trace(model) if model.format_1 else model

    with _advising_keys():
        return map_traces(setup, migrated)


def load_traces(
    setup: Scenario, known: Mapping[str, Samples] | None = None
) -> tuple[dict[str, Samples], dict[str, str], list[Note]]:
    """Samples by their model's key, after the `known` ones. Then, of the files that had to be read,
    their SHA-256 and notes."""
    traces = dict(known or {})
    hashes: dict[str, str] = {}
    notes: list[Note] = []
    for model in (model for group in setup.group for model in group.traces):
        if model.key not in traces:
            from deploy.scenario.samples import read_samples

            with _advising_keys():
                series, traces[model.key] = read_samples(model, setup.cell)
            hashes[model.file], name = series.sha256, Path(model.file).name
            notes += [  # any remedy follows a semicolon
                Note(f"{name}: {in_keys(text)}.", brief=f"{name}: {text.partition('; ')[0]}.")
                for text in series.table.notes
            ]
            if sum(len(trace.values) for trace in traces.values()) > 8 * _MAX_SAMPLES:
                raise InputError(f"the traces hold over {_MAX_SAMPLES:,} rows; cut them down")
    return traces, hashes, list(dict.fromkeys(notes))


def with_hashes(setup: Scenario, hashes: Mapping[str, str]) -> Scenario:
    """Each trace gets its file's SHA-256. One that already has another is refused."""

    def pinned(model: TraceFile) -> TraceFile:
        if model.sha256 not in (None, hashes[model.file]):
            raise InputError(
                f"{model.file} has changed since the run was recorded, so that run cannot be "
                "repeated; put the old file back, or make a new run from your own scenario"
            )
        return replace(model, sha256=hashes[model.file])

    return map_traces(setup, pinned)


@contextlib.contextmanager
def _advising_keys() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(in_keys(str(error))) from None
