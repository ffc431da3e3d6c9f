"""Each UE's estimates of the distributions in (18): κ of its channel states, and ζ of arrivals.

Both are the frequencies seen so far, in which old samples fade so that a cell may change.
"""

import numpy as np

from protocol.arrays import Floats, Ints

# The distributions forget over this many slots.
_MEMORY_SLOTS = 5_000
# The arrival distribution remembers at least this many slots with an arrival, however rare.
_MEMORY_ARRIVALS = 300


class StateDistribution:
    """A state is taken to be independent of the one before it."""

    def __init__(self, ues: int, states: int) -> None:
        self.probabilities: Floats = np.zeros((ues, states))  # [UE, state]
        self._slots = 0

    def add(self, states: Ints) -> None:
        """Take in a block's [slot, UE] states."""
        self._slots += len(states)
        seen = _histograms(states, self.probabilities.shape[1]) / len(states)
        weight = len(states) / min(self._slots, _MEMORY_SLOTS)
        self.probabilities += (seen - self.probabilities) * weight


class ArrivalDistribution:
    """Of the fragments that arrive in a slot, from 0 to `max_fragments`."""

    def __init__(self, ues: int, max_fragments: int) -> None:
        self._max_fragments = max_fragments
        self.probabilities: Floats = np.zeros((ues, max_fragments + 1))  # [UE, fragments]
        self.probabilities[:, 0] = 1
        self._slots = 0
        self._slots_with_arrivals = np.zeros(ues)

    def add(self, fragments: Ints) -> None:
        """Take in a block's [slot, UE] arrivals."""
        slots, counts = len(fragments), self._counts(fragments)
        self._slots += slots
        self._slots_with_arrivals += slots - counts[:, 0]
        gaps = self._slots / np.maximum(self._slots_with_arrivals, 1)  # [UE]
        memory = np.minimum(np.maximum(_MEMORY_ARRIVALS * gaps, _MEMORY_SLOTS), self._slots)
        pmf = self.probabilities + (counts - slots * self.probabilities) / memory[:, None]
        # Long bursts may have taken more empty slots than there were. The sum is then scaled to 1.
        deficit = np.minimum(pmf[:, :1], 0.0)
        pmf[:, :1] -= deficit
        self.probabilities = pmf / (1 - deficit)

    def _counts(self, fragments: Ints) -> Ints:
        """[UE, fragments]: the slots in which so many arrived.

        A burst that is too long counts as several of the longest, and a rest. Those take the place
        of empty slots, so that the mean is kept.
        """
        longest_bursts, rest = np.divmod(fragments, self._max_fragments)
        counts = _histograms(rest, self._max_fragments + 1)
        counts[:, -1] = longest_bursts.sum(axis=0)
        counts[:, 0] -= counts[:, -1]
        return counts


def _histograms(samples: Ints, bins: int) -> Ints:
    """[UE, bin] counts of [slot, UE] samples."""
    ues = samples.shape[1]
    first_bins = np.arange(ues) * bins  # all UEs' bins stand in one row, and are counted at once
    return np.bincount((samples + first_bins).ravel(), minlength=ues * bins).reshape(ues, bins)
