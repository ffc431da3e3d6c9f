"""What the UEs have measured and reported: a sample once in 500 slots, and a final report."""

from collections.abc import Sequence

import numpy as np

from protocol.arrays import Bools, Floats, Ints
from protocol.messages import DELAY_QUANTILES, Counters, Outcome

_P95 = DELAY_QUANTILES.index(950)


class Reported:
    """Arrays over the UEs. A UE has had several processes if one died and another took its id."""

    def __init__(self, ues: int, slot_ms: float) -> None:
        self._slot_ms = slot_ms
        # The latest counters of each UE's present process.
        self.fragments_arrived = np.zeros(ues, np.int64)
        self.fragments_queued = np.zeros(ues, np.int64)
        self.multipliers = np.zeros(ues)
        # Of all its processes, and [one of these three, UE] of those before the present one.
        self._totals, self._earlier = np.zeros((2, 3, ues), np.int64)
        self.packets, self._delay_slots, self.dropped = self._totals
        self.outcomes: dict[int, Outcome] = {}

    def add_sample(self, first: int, counters: Sequence[Counters]) -> None:
        ues = slice(first, first + len(counters))
        self.fragments_arrived[ues] = [each.fragments_arrived for each in counters]
        self.fragments_queued[ues] = [each.fragments_queued for each in counters]
        self.multipliers[ues] = [each.multiplier for each in counters]
        present = [(c.packets_arrived, c.delay_slots, c.packets_dropped) for c in counters]
        self._totals[:, ues] = self._earlier[:, ues] + np.transpose(present)

    def add_final(self, first: int, outcomes: Sequence[Outcome]) -> None:
        self.add_sample(first, [outcome.counters for outcome in outcomes])
        self.outcomes.update(enumerate(outcomes, first))

    def end_process(self, ues: slice | Ints) -> None:
        """The next process for these UEs counts from 0."""
        self.fragments_arrived[ues] = self.fragments_queued[ues] = 0
        self._earlier[:, ues] = self._totals[:, ues]

    @property
    def is_final(self) -> Bools:
        final = np.zeros(len(self.multipliers), bool)
        final[list(self.outcomes)] = True
        return final

    @property
    def delay_ms(self) -> Floats:
        """Summed over each UE's packets."""
        delay_ms: Floats = self._delay_slots * self._slot_ms
        return delay_ms

    @property
    def delays_p95_ms(self) -> Floats:
        """NaN until the UE's final statistics."""
        delays_ms = np.full(len(self.multipliers), np.nan)
        for ue, outcome in self.outcomes.items():
            if len(outcome.delay_quantiles) > _P95:
                delays_ms[ue] = outcome.delay_quantiles[_P95] * self._slot_ms
        return delays_ms
