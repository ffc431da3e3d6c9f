"""Reads the files of a record that grow as the run goes. A last line that was cut is left out."""

import csv
import math
from bisect import bisect_right
from collections.abc import Collection, Iterator
from itertools import groupby
from typing import NamedTuple, TextIO

import msgspec
import numpy as np
from msgspec.structs import replace

from deploy.results.record.folder import RunRecord, reading
from deploy.scenario.presence_file import PRESENCE_FILE, read_moves
from deploy.scenario.stays import Stays, planned_stays
from protocol.arrays import Floats
from protocol.snapshot import Event
from protocol.timing import SAMPLE_SLOTS

_PLOTTED = ("delay_window_ms", "delay_mean_ms", "multiplier", "delay_target_ms")
_NO_ROW = [math.nan] * len(_PLOTTED)


class Series(NamedTuple):
    """The arrays are over the samples."""

    slots: Floats
    # For some UEs, [sample, plotted column]. It is NaN where the UE has no row.
    by_ue: dict[int, Floats]
    # The sums so far over all UEs: of each one's power in each slot, and of its slots in the cell.
    energies: Floats
    ue_slots: Floats


class _Sample(NamedTuple):
    energy: float
    ue_slots: int
    rows: dict[int, list[float]]


def _whole_lines(file: TextIO) -> Iterator[str]:
    return (line for line in file if line.endswith("\n"))


def read_stays(record: RunRecord) -> Stays:
    """The record's own file has every move that its scenario lacks."""
    file = record.path / PRESENCE_FILE
    setup = replace(record.scenario, presence_file=str(file) if file.exists() else None)
    return planned_stays(setup, read_moves(setup))


def read_series(record: RunRecord, stays: Stays, ues: Collection[int]) -> Series:
    samples: dict[int, _Sample] = {}
    energies, slots_present = np.zeros(record.scenario.ues), stays.slots_present(0)
    is_cut = False
    with reading(record.path / "series.csv") as file:
        for slot, lines in groupby(csv.DictReader(_whole_lines(file)), lambda r: int(r["slot"])):
            rows = {int(row["ue"]): row for row in lines}
            earlier_slots, slots_present = slots_present, stays.slots_present(slot)
            ids, powers_w = list(rows), [float(row["power_mean_w"]) for row in rows.values()]
            # While a lost process may still return, its rows count more slots than its stay has.
            energies[ids] = np.fmax(energies[ids], powers_w * slots_present[ids])
            has_stayed = slots_present > earlier_slots
            own = (ue for ue in ues if ue in rows and has_stayed[ue])
            shown = {ue: [float(rows[ue][key]) for key in _PLOTTED] for ue in own}
            samples[slot] = _Sample(energies.sum(), slots_present.sum(), shown)
            is_cut = bool(has_stayed[ids[-1] + 1 :].any())
    if is_cut:
        samples.popitem()
    _mark_empty_slots(samples, stays)
    ordered = [samples[slot] for slot in sorted(samples)]
    by_ue = {ue: [sample.rows.get(ue, _NO_ROW) for sample in ordered] for ue in ues}
    return Series(
        np.array(sorted(samples), float),
        {ue: np.array(rows).reshape(-1, len(_PLOTTED)) for ue, rows in by_ue.items()},
        np.array([sample.energy for sample in ordered]),
        np.array([sample.ue_slots for sample in ordered], float),
    )


def _mark_empty_slots(samples: dict[int, _Sample], stays: Stays) -> None:
    """No sample is taken while the cell is empty. Samples without rows then break the lines."""
    slots = list(samples)
    edges, counts = stays.head_counts(max(slots, default=0))
    for start, stop in zip(edges[:-1][counts == 0], edges[1:][counts == 0], strict=True):
        if stop - start >= SAMPLE_SLOTS and (place := bisect_right(slots, stop)):
            if slots[place - 1] > start:  # its rows tell of the slots before the last UE left
                samples[start] = samples.pop(slots[place - 1])
                slots[place - 1] = start
            blank = samples[slots[place - 1]]._replace(rows={})
            samples |= dict.fromkeys(range(start + SAMPLE_SLOTS, stop + 1, SAMPLE_SLOTS), blank)


def read_events(record: RunRecord) -> list[Event]:
    with reading(record.path / "events.jsonl") as file:
        return [msgspec.json.decode(line, type=Event) for line in _whole_lines(file)]
