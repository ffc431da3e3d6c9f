"""Reads the files of a record that grow as the run goes. A last line that was cut is left out."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from deploy.results.record.folder import RunRecord
from protocol.arrays import Floats
from protocol.snapshot import Event


class Series(NamedTuple):
    # For some UEs, rows of slot, window delay, mean delay and multiplier.
    by_ue: dict[int, Floats]
    slots: Floats
    # [sample]: the mean power so far of all the UEs.
    powers_w: Floats


def _whole_lines(path: Path) -> Iterator[str]:
    with path.open(encoding="utf-8") as file:
        yield from (line for line in file if line.endswith("\n"))


def read_series(record: RunRecord, ues: list[int]) -> Series:
    rows: dict[int, list[list[float]]] = {ue: [] for ue in ues}
    sums_w: dict[int, float] = defaultdict(float)
    whole_slots, last_ue = [], record.scenario.ues - 1
    lines = _whole_lines(record.path / "series.csv")
    next(lines, "")
    for line in lines:
        slot, ue = map(int, line.split(",", 2)[:2])
        window, mean, _, power, multiplier, _ = line.rsplit(",", 6)[1:]  # a name may have commas
        sums_w[slot] += float(power)
        if ue == last_ue:
            whole_slots.append(slot)
        if ue in rows:
            rows[ue].append([slot, float(window), float(mean), float(multiplier)])
    return Series(
        {ue: np.array(points).reshape(-1, 4) for ue, points in rows.items()},
        np.array(whole_slots, float),
        np.array([sums_w[slot] for slot in whole_slots]) / record.scenario.ues,
    )


def read_events(record: RunRecord) -> list[Event]:
    lines = _whole_lines(record.path / "events.jsonl")
    return [msgspec.json.decode(line, type=Event) for line in lines]
