"""Quantiles of many times, to within 2 % and in bounded memory."""

import math

import numpy as np

from protocol.arrays import Floats, Ints

# Times are counted in bins 2 % wide, from this time up to several days.
_BINS_PER_E, _MIN_MS, _BINS = 50, 1e-4, 1_500
# Single times wait until there are so many, since counting them together is much faster.
_BATCH = 256


class TimeHistogram:
    def __init__(self) -> None:
        self._counts = np.zeros(_BINS, np.int64)
        self._waiting_ms: list[float] = []
        self._max_ms = 0.0

    @property
    def count(self) -> int:
        return int(self._counts.sum()) + len(self._waiting_ms)

    def add(self, time_ms: float) -> None:
        self._waiting_ms.append(time_ms)
        if len(self._waiting_ms) == _BATCH:
            self.add_all(np.array(self._waiting_ms))
            self._waiting_ms.clear()

    def add_all(self, times_ms: Floats) -> None:
        self._max_ms = float(times_ms.max(initial=self._max_ms))
        self._counts += _counts(times_ms)

    def quantile_ms(self, share: float) -> float:
        """The time that `share` of them kept within. It is 0 while there are none."""
        max_ms = max([self._max_ms, *self._waiting_ms])
        below = (self._counts + _counts(np.array(self._waiting_ms))).cumsum()
        number = below.searchsorted(max(share * below[-1], 1))
        return min(_MIN_MS * math.exp(number / _BINS_PER_E), max_ms) if share < 1 else max_ms

    def known_quantile_ms(self, share: float) -> float | None:
        return self.quantile_ms(share) if self.count else None


def _counts(times_ms: Floats) -> Ints:
    numbers = np.rint(_BINS_PER_E * np.log1p(np.maximum(times_ms, 0) / _MIN_MS)).astype(int)
    return np.bincount(np.minimum(numbers, _BINS - 1), minlength=_BINS)
