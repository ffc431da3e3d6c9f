"""The bid rule (22) as a look-up.

Power is convex in the rate, so a UE's bid rises step by step as its queue grows. It is therefore
enough to know, in each channel state, the queue length at which each step is taken. Step k leads
from bid k to bid k + 1.
"""

from bisect import bisect_right
from collections.abc import Callable
from functools import cache

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from ue.learners.base import BidSteps

# A learner's rule. It is given a bid `lower[k]`, and the `extra_power_w[state, k]` that bid k + 1
# takes over that one. It answers with [UE, state, k]: the queue length from which k + 1 is better.
Thresholds = Callable[[Floats, Ints], Floats]

# A rate within the peak power has at most this threshold, so that a UE without credit bids it.
_LONGEST_THRESHOLD = 1e50
# The report's map of bids ends at this queue length.
_LONGEST_SHOWN = 1e9


def fragment_prices_w(radio: Radio, extra_power_w: Floats, lower: Ints) -> Floats:
    """[state, k]: what each fragment costs that bid k + 1 sends beyond bid `lower[k]`."""
    rates = np.array(radio.rates)
    prices_w: Floats = extra_power_w / (rates[1:] - rates[lower])
    return prices_w


def as_lists(table: Floats) -> Callable[[int], list[list[float]]]:
    """Gives a UE's part of a [UE, state, k] table as lists, which are read faster than an array.

    Each part is converted when it is first asked for, since in a large cell most never are.
    """
    return cache(lambda ue: table[ue].tolist())


class BidTable:
    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._rates = radio.rates[1:]  # [k]: the rate to which step k leads
        self._step_costs_w = radio.step_costs_w()

    def rewrite(self, thresholds: Thresholds) -> None:
        """Must come before the first look-up."""
        steps = np.arange(len(self._rates))
        lengths = self._within_peak(thresholds(self._step_costs_w, steps))
        self._thresholds = np.maximum.accumulate(lengths, axis=2)  # [UE, state, k], rising in k
        self._thresholds_of = as_lists(self._thresholds)

    def bids(self, ue: int, queue: float, highest_bid: int) -> list[int]:
        """[state]: how many thresholds this queue length has passed, up to `highest_bid`."""
        bids = []
        for lengths in self._thresholds_of(ue):
            bids.append(0 if queue < lengths[0] else bisect_right(lengths, queue, 0, highest_bid))
        return bids

    def bid_steps(self, ue: int) -> BidSteps:
        """Where the UE's bid rises, when it is not urgent."""
        return tuple(map(self._rises, self._least_queues(ue)))

    def _least_queues(self, ue: int) -> Floats:
        """[state, k]: the shortest queue that bids k + 1 or more. It must hold that rate."""
        queues: Floats = np.maximum(self._thresholds[ue], self._rates)
        return queues

    def _rises(self, least_queues: Floats) -> tuple[int, ...]:
        pairs = zip(np.ceil(least_queues), self._rates, strict=True)
        # Of several steps at one queue length, the highest stays.
        rate_from = {int(queue): rate for queue, rate in pairs if queue < _LONGEST_SHOWN}
        return tuple(number for rise in rate_from.items() for number in rise)

    def _within_peak(self, lengths: Floats) -> Floats:
        allowed = self._radio.allowed[:, 1:]
        return np.where(allowed, np.minimum(lengths, _LONGEST_THRESHOLD), np.inf)
