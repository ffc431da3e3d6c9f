"""Reads the files of a record that grow as the run goes. A last line that was cut is left out."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TextIO

import msgspec
import numpy as np

from deploy.results.record.folder import RunRecord, reading
from protocol.arrays import Floats
from protocol.snapshot import Event

_PLOTTED = ("slot", "delay_window_ms", "delay_mean_ms", "multiplier")


class Series(NamedTuple):
    by_ue: dict[int, Floats]  # for some UEs, rows of the plotted columns
    slots: Floats
    # [sample]: the mean power so far of all the UEs.
    powers_w: Floats


def _whole_lines(file: TextIO) -> Iterator[str]:
    return (line for line in file if line.endswith("\n"))


def read_series(record: RunRecord, ues: list[int]) -> Series:
    rows: dict[int, list[list[float]]] = {ue: [] for ue in ues}
    sums_w: dict[int, float] = defaultdict(float)
    whole_slots, last_ue = [], record.scenario.ues - 1
    with reading(record.path / "series.csv") as file:
        for row in csv.DictReader(_whole_lines(file)):
            slot, ue = int(row["slot"]), int(row["ue"])
            sums_w[slot] += float(row["power_mean_w"])
            if ue == last_ue:
                whole_slots.append(slot)
            if ue in rows:
                rows[ue].append([float(row[key]) for key in _PLOTTED])
    return Series(
        {ue: np.array(points).reshape(-1, len(_PLOTTED)) for ue, points in rows.items()},
        np.array(whole_slots, float),
        np.array([sums_w[slot] for slot in whole_slots]) / record.scenario.ues,
    )


def read_events(record: RunRecord) -> list[Event]:
    with reading(record.path / "events.jsonl") as file:
        return [msgspec.json.decode(line, type=Event) for line in _whole_lines(file)]
