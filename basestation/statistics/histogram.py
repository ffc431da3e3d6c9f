"""Quantiles of times that come one by one, in bounded memory."""

import math
from collections import Counter

# Times are counted in bins 2 % wide, from this time up.
_BINS_PER_E, _MIN_MS = 50, 1e-4


class TimeHistogram:
    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._max_ms = 0.0

    @property
    def count(self) -> int:
        return self._counts.total()

    def add(self, time_ms: float) -> None:
        if time_ms > self._max_ms:
            self._max_ms = time_ms
        self._counts[round(_BINS_PER_E * math.log(time_ms + _MIN_MS))] += 1

    def quantile_ms(self, share: float) -> float:
        """The time that `share` of them kept within. It is 0 while there are none."""
        if share < 1:
            left = share * self.count
            for number in sorted(self._counts):
                left -= self._counts[number]
                if left <= 0:
                    return min(math.exp(number / _BINS_PER_E), self._max_ms)
        return self._max_ms
