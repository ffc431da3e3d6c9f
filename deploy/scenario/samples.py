"""Turns the traces that a scenario names into the samples that daemons replay."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from deploy.scenario.trace_files import map_traces
from deploy.scenario.traces.series import Series, read_channel, read_traffic
from protocol.arrays import Floats
from protocol.errors import InputError
from protocol.notes import Note
from protocol.scenario import (
    MAX_PACKET_FRAGMENTS,
    MAX_PACKETS_PER_SLOT,
    CellSettings,
    ChannelTrace,
    Samples,
    Scenario,
    TraceFile,
    TrafficTrace,
)

# All of a scenario's traces together. They travel to the daemons in one message.
_MAX_SAMPLES = 10_000_000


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
            series, traces[model.key] = (
                _channel(model, setup.cell)
                if isinstance(model, ChannelTrace)
                else _traffic(model, setup.cell)
            )
            hashes[model.file], name = series.table.sha256, Path(model.file).name
            notes += [  # any remedy follows a semicolon
                Note(f"{name}: {text}.", brief=f"{name}: {text.partition('; ')[0]}.")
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


def _samples(times_s: Floats, values: Floats, period_s: float) -> Samples:
    return Samples(
        times_s=times_s.astype("<f8").tobytes(),
        values=values.astype("<f8").tobytes(),
        period_s=period_s,
    )


def _channel(model: ChannelTrace, cell: CellSettings) -> tuple[Series, Samples]:
    untimed = model.time_column is None and model.sample_ms is None
    series = read_channel(replace(model, sample_ms=cell.slot_ms) if untimed else model)
    notes = series.table.notes
    assert series.times_s is not None
    assert series.duration_s is not None
    if untimed:
        notes.append("took each row for one slot; if that is wrong, set time_column or sample_ms")
    if series.missing:
        notes.append(f"held the value before through {series.missing:,} missing ones")
    times_s, owners = np.unique(series.times_s, return_inverse=True)
    gains_db = np.bincount(owners, series.values) / np.bincount(owners)
    if shared := len(owners) - len(times_s):
        notes.append(f"averaged {shared:,} rows with the one before, whose time they share")
    if model.mean_db is not None:
        gains_db += model.mean_db - series.values.mean()
    # The last value holds for one usual step, and the first also covers any gap before it.
    step_s = (model.sample_ms or cell.slot_ms) / 1e3
    if model.time_column is not None and len(times_s) > 1:
        step_s = float(np.median(np.diff(times_s)))
    times_s[0] = 0.0
    return series, _samples(times_s, gains_db, max(series.duration_s + step_s, 1e-9))


def _traffic(model: TrafficTrace, cell: CellSettings) -> tuple[Series, Samples]:
    series = read_traffic(model)
    assert series.times_s is not None
    packets = len(series.values)
    if model.duration_ms:
        period_s = model.duration_ms / 1e3
        if series.times_s[-1] >= period_s:
            raise InputError(f"{model.file} has packets after its duration_ms; raise that")
    elif series.duration_s:
        # One mean gap joins the end to the start, which keeps the packet rate.
        period_s = series.duration_s * packets / (packets - 1)
    else:
        raise InputError(f"{model.file}: all its packets have one time; give a longer trace")
    if packets * cell.slot_ms / 1e3 > MAX_PACKETS_PER_SLOT * period_s:
        raise InputError(
            f"{model.file} brings over {MAX_PACKETS_PER_SLOT} packets a slot; check time_unit"
        )
    if series.values.max() > MAX_PACKET_FRAGMENTS * cell.fragment_bits:
        raise InputError(
            f"{model.file} has a packet of over {MAX_PACKET_FRAGMENTS} fragments; check size_column"
        )
    return series, _samples(series.times_s, series.values, period_s)
