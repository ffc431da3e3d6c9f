"""What the dashboard shows of the past: the latest slots, and each UE's course over the run."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basestation.cell import Decision
from basestation.statistics.reported import Reported
from basestation.statistics.thinned import Thinned
from protocol.arrays import Floats, Ints
from protocol.snapshot import UePoint

_LATEST_SLOTS = 48
_MAX_POINTS = 48


class _Point(NamedTuple):
    """Arrays over the UEs, as they were at one sample."""

    slot: int
    packets: Ints
    delay_ms: Floats
    multipliers: Floats


class History:
    def __init__(self) -> None:
        self.decisions: deque[Decision] = deque(maxlen=_LATEST_SLOTS)
        self._points: Thinned[_Point] = Thinned(_MAX_POINTS)

    def add_sample(self, slot: int, reported: Reported) -> None:
        point = _Point(slot, reported.packets, reported.delay_ms, reported.multipliers.copy())
        self._points.add(point)

    def of(self, ue: int) -> tuple[UePoint, ...]:
        return tuple(
            UePoint(slot, packets.item(ue), delay_ms.item(ue), multipliers.item(ue))
            for slot, packets, delay_ms, multipliers in self._points.items
        )

    def delays_ms(self, ues: Ints) -> Floats:
        """[UE, point]: the mean delay between each point and the one before it."""
        points = self._points.items
        delay_ms = np.diff(_over_points([point.delay_ms for point in points], ues), prepend=0)
        packets = np.diff(_over_points([point.packets for point in points], ues), prepend=0)
        means_ms: Floats = delay_ms / np.maximum(packets, 1)
        return means_ms

    def multipliers(self, ues: Ints) -> Floats:
        """[UE, point]."""
        return _over_points([point.multipliers for point in self._points.items], ues)


def _over_points(values: Sequence[Floats | Ints], ues: Ints) -> Floats:
    """[UE, point], for these UEs, from an array over all UEs for each point."""
    return np.array([each[ues] for each in values], float).reshape(len(values), len(ues)).T
