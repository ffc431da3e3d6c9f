"""Quantiles of many times, to within 2 % and in bounded memory."""

import math
from collections import Counter

import numpy as np

from protocol.arrays import Floats

# Times are counted in bins 2 % wide, from this time up.
_BINS_PER_E, _MIN_MS = 50, 1e-4
# Single times wait until there are so many, since counting them together is much faster.
_BATCH = 256


class TimeHistogram:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._waiting_ms: list[float] = []
        self._max_ms = 0.0

    @property
    def count(self) -> int:
        return self._counts.total() + len(self._waiting_ms)

    def add(self, time_ms: float) -> None:
        self._waiting_ms.append(time_ms)
        if len(self._waiting_ms) == _BATCH:
            self.add_all(np.array(self._waiting_ms))
            self._waiting_ms.clear()

    def add_all(self, times_ms: Floats) -> None:
        self._max_ms = float(times_ms.max(initial=self._max_ms))
        self._counts.update(_bins(times_ms))

    def quantile_ms(self, share: float) -> float:
        """The time that `share` of them kept within. It is 0 while there are none."""
        max_ms, counts = max([self._max_ms, *self._waiting_ms]), self._counts.copy()
        counts.update(_bins(np.array(self._waiting_ms)))
        left = share * self.count
        for number in sorted(counts) if share < 1 else ():
            left -= counts[number]
            if left <= 0:
                return min(math.exp(number / _BINS_PER_E), max_ms)
        return max_ms

    def known_quantile_ms(self, share: float) -> float | None:
        return self.quantile_ms(share) if self.count else None


def _bins(times_ms: Floats) -> list[int]:
    return list(np.rint(_BINS_PER_E * np.log(times_ms.clip(0) + _MIN_MS)).astype(int).tolist())
