"""What the dashboard shows of the past: the latest slots, and each UE's course over the run."""

from collections import deque
from typing import NamedTuple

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
