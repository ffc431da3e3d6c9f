"""When slots start: at once in lockstep, or on a grid of the wall clock."""

import math
from collections import Counter

# Lags are counted in bins 2 % wide.
_BINS_PER_E = 50


class SlotClock:
    """In real time a late slot is given up. When paced, it runs late and the next ones catch up."""

    def __init__(self, slot_ms: float, realtime: bool, paced: bool) -> None:
        self.realtime, self.paced = realtime, paced
        self.follows_wall = realtime or paced
        self._slot_s = slot_ms / 1e3
        self._origin = 0.0
        self._started_at: float | None = None
        self._spent_s = self._most_lag_ms = 0.0
        self._lags: Counter[int] = Counter()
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

    def note_opening(self, slot: int, now: float) -> None:
        lag_ms = max(now - self.starts_at(slot), 0.0) * 1e3
        self._most_lag_ms = max(self._most_lag_ms, lag_ms)
        self._lags[round(_BINS_PER_E * math.log(lag_ms + 1e-4))] += 1

    def lag_ms(self, share: float) -> float:
        """How long after their time `share` of the slots had opened."""
        left = share * self._lags.total()
        for number in sorted(self._lags) if share < 1 else ():
            if (left := left - self._lags[number]) <= 0:
                return min(math.exp(number / _BINS_PER_E), self._most_lag_ms)
        return self._most_lag_ms
