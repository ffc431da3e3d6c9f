"""The paper's post-decision value function and bid rule, learnt for all queue lengths at once.

An arrival and a channel state do not depend on the queue, so each sample serves every queue
length. The learner counts its samples, and once a block applies (23), averaged over them, to the
whole table. That is one sweep of (18) under the laws observed so far.
"""

from collections.abc import Sequence

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from ue.learners.base import Ue
from ue.learners.table import Block, TableLearner

# λ·δ starts at this many typical prices. Starting too high costs little, and too low a lot.
_INITIAL = 2.0
# The table has at least this many queue lengths, and spans at least this many times δ.
_SIZE, _SPAN = 96, 4
# The laws forget over this many slots. That of arrivals waits for this many slots with one.
_MEMORY_SLOTS, _MEMORY_ARRIVALS = 5_000, 300


class Pds(TableLearner):
    """Power and values are in units of the radio's typical price, in single precision."""

    urgency_exponent = 2  # Ṽ's slope grows about as √q

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: object) -> None:
        # The credit steers λ·δ, and a fragment's worth grows as its root.
        super().__init__(radio, ues, multiplier=_INITIAL * radio.typical_price(), gain=2.0)
        count = len(ues)
        rates = np.array(radio.rates)
        size = max(_SIZE, 8 * radio.rates[-1])
        self._longest_target = size / _SPAN
        self._burst = max(16, 2 * radio.rates[-1])
        self._price = radio.typical_price()
        self._multipliers = self.steering()[0] / self._longest_target  # λ

        power = np.where(radio.allowed, np.minimum(radio.power_w / self._price, 1e30), np.inf)
        self._power = _single(power.T)[:, :, None, None]  # [rate, state, 1, 1]
        self._next_rates = rates[1:, None]
        queues = np.arange(size)
        self._grid = _single(queues)
        self._after_sending = np.maximum(queues - rates[:, None], 0)  # [rate, q]: q − r
        self._beyond_queue = _single(np.where(queues < rates[:, None], np.inf, 0))[:, None]
        self._after_arrival = queues + np.arange(self._burst + 1)[:, None]  # [a, q̃]: q̃ + a

        self._samples, self._slots_with_arrivals = 0, np.zeros(count)
        self._state_law: Floats = np.zeros((count, len(radio.gains)))
        self._arrival_law: Floats = np.zeros((count, self._burst + 1))
        self._arrival_law[:, 0] = 1
        # Ṽ starts convex, so that no queue length looks free before it is learnt.
        slopes = np.sqrt(3 * self._grid / self._longest_target)
        self._keep(np.tile(np.cumsum(slopes), (count, 1)))
        self._targets: Floats = np.ones(count)  # δ
        self.publish()

    def multipliers(self) -> list[float]:
        return list(self._multipliers.tolist())

    def learn(self, block: Block) -> None:
        self._count(block)
        products, self._targets = self.steering()
        earlier = self._multipliers
        self._multipliers = products / np.minimum(self._targets, self._longest_target)
        # Ṽ grows about as √λ. Moving it along at once spares the sweeps that would catch up.
        left = self._left * _single(np.sqrt(self._multipliers / earlier))[:, None]

        # (22): the least power plus value left, for every state and queue, with the cost (11).
        best = ((left + self._beyond_queue)[:, None] + self._power).min(axis=0)
        costs = _mean(best, self._state_law)
        costs += _single(self._multipliers / self._price)[:, None] * self._grid
        # (18): its mean over arrivals, less the reference state's. Past the table it is linear.
        slope = costs[:, -1:] - costs[:, -2:-1]
        beyond = costs[:, -1:] + slope * self._grid[1 : self._burst + 1]
        arrived = np.concatenate([costs, beyond], axis=1).take(self._after_arrival, axis=1)
        values = _mean(arrived.transpose(1, 0, 2), self._arrival_law)
        self._keep(values - values[:, :1])
        self.publish()

    def thresholds(self, costs_w: Floats, lower: Ints) -> Floats:
        # (22) again: a higher rate is worth bidding once the value that it sheds beats its power.
        costs = _single(np.minimum(costs_w / self._price, 1e30))[..., None]
        shed = self._left[lower] - self._left[1:]  # [k, UE, q]
        first = (shed > costs[..., None]).argmax(axis=3)
        # Past the table a fragment's value grows as √q, so that any backlog is bid down at last.
        shortfall = costs / np.maximum(shed[:, :, -1].astype(float), 1e-30)
        queues = np.where(shortfall < 1, first, len(self._grid) * np.square(shortfall))
        # A target too long for the table is learnt to scale: an entry stands for many fragments.
        scale = np.maximum(self._targets / self._longest_target, 1.0)
        scaled = self._next_rates + (queues - self._next_rates) * scale
        thresholds: Floats = scaled.transpose(2, 0, 1)
        return thresholds

    def _keep(self, values: Floats) -> None:
        """Store Ṽ[UE, q̃] as [rate, UE, q]: the value of what is left after sending."""
        self._left = values.take(self._after_sending, axis=1).transpose(1, 0, 2).copy()

    def _count(self, block: Block) -> None:
        """Fold a block's samples into the fading estimates of the two laws."""
        slots = len(block.states)
        self._samples += slots
        states = _histograms(block.states, self._state_law.shape[1]) / slots
        self._state_law += (states - self._state_law) * (slots / min(self._samples, _MEMORY_SLOTS))
        # A burst too long for the table counts as several that fit, so that the mean is kept.
        whole, rest = np.divmod(block.fragments, self._burst)
        arrivals = _histograms(rest, self._burst + 1)
        arrivals[:, -1] = whole.sum(axis=0)
        arrivals[:, 0] -= arrivals[:, -1]
        self._slots_with_arrivals += slots - arrivals[:, 0]
        gap = self._samples / np.maximum(self._slots_with_arrivals, 1)
        memory = np.minimum(np.maximum(_MEMORY_ARRIVALS * gap, _MEMORY_SLOTS), self._samples)
        law = self._arrival_law
        law = law + (arrivals - slots * law) / memory[:, None]
        excess = np.minimum(law[:, :1], 0.0)
        law[:, :1] -= excess
        self._arrival_law = law / (1 - excess)


def _single(values: Floats | Ints) -> Floats:
    return values.astype(np.float32)


def _mean(values: Floats, law: Floats) -> Floats:
    """The mean of [outcome, UE, q] values under each UE's [UE, outcome] law."""
    mean: Floats = (values * _single(law.T)[:, :, None]).sum(axis=0)
    return mean


def _histograms(samples: Ints, bins: int) -> Ints:
    """[UE, bin] counts of [slot, UE] samples."""
    count = samples.shape[1]
    flat = (samples + np.arange(0, count * bins, bins)).ravel()
    return np.bincount(flat, minlength=count * bins).reshape(count, bins)
