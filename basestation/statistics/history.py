"""What the dashboard shows of the past: the latest winners, and each UE's course over the run."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basestation.statistics.reported import Reported
from basestation.statistics.slot_log import SlotRows
from protocol.arrays import Floats, Ints

_WINNERS = 120
_MOST_POINTS = 48


class _Point(NamedTuple):
    """Arrays over the UEs, as they were at one sample."""

    slot: int
    packets: Ints
    delay_ms: Floats
    multipliers: Floats


class History:
    def __init__(self) -> None:
        self.winners: deque[int] = deque(maxlen=_WINNERS)
        self._points: list[_Point] = []
        self._samples, self._samples_per_point = 0, 1

    def add_winners(self, rows: SlotRows) -> None:
        self.winners.extend(rows.winner[-_WINNERS:].tolist())

    def add_sample(self, slot: int, reported: Reported) -> None:
        """Whenever the points are too many, every other one goes. So they span the whole run."""
        self._samples += 1
        if self._samples % self._samples_per_point:
            return
        point = _Point(slot, reported.packets, reported.delay_ms, reported.multipliers.copy())
        self._points.append(point)
        if len(self._points) == _MOST_POINTS:
            self._points = self._points[1::2]
            self._samples_per_point *= 2

    def delays_ms(self, ues: list[int]) -> Floats:
        """[UE, point]: the mean delay between each point and the one before it."""
        delay_ms = np.diff(_over_points([point.delay_ms for point in self._points], ues), prepend=0)
        packets = np.diff(_over_points([point.packets for point in self._points], ues), prepend=0)
        means_ms: Floats = delay_ms / np.maximum(packets, 1)
        return means_ms

    def multipliers(self, ues: list[int]) -> Floats:
        """[UE, point]."""
        return _over_points([point.multipliers for point in self._points], ues)


def _over_points(values: Sequence[Floats | Ints], ues: list[int]) -> Floats:
    """[UE, point], for these UEs, from an array over all UEs for each point."""
    chosen = np.array(ues)
    return np.array([each[chosen] for each in values], float).reshape(-1, len(ues)).T
