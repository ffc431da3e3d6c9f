"""When slots start: at once in lockstep, or on a grid of the wall clock in real time."""

import math


class SlotClock:
    def __init__(self, slot_ms: float, realtime: bool) -> None:
        self.realtime = realtime
        self._slot_s = slot_ms / 1e3
        self._origin = 0.0
        self._started_at: float | None = None
        self._spent_s = 0.0
        self.late_bids = self.overrun_slots = self.on_time_slots = 0

    def start(self, slot: int, now: float) -> None:
        """Slots run from now on, beginning with this one."""
        self._started_at, self._origin = now, now - slot * self._slot_s

    def stop(self, now: float) -> None:
        self._spent_s, self._started_at = self.running_s(now), None

    def running_s(self, now: float) -> float:
        return self._spent_s + (0.0 if self._started_at is None else now - self._started_at)

    def starts_at(self, slot: int) -> float:
        """Measured from one origin, so that no error can build up."""
        return self._origin + slot * self._slot_s

    def slot_at(self, now: float) -> int:
        return math.floor((now - self._origin) / self._slot_s)
