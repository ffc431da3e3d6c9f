"""The paper's post-decision value function and bid rule, learnt for all queue lengths at once.

An arrival and a channel state do not depend on the queue, so each sample serves every queue
length. So in place of (23), which moves one entry by a step f(n), the learner counts its samples.
Once a block it replaces the whole table by one sweep of (18), under the observed distributions.
As in the paper, the sweep takes every bid to be granted.

In the shapes of arrays, q is a queue length before sending, and q̃ one after sending.
"""

from collections.abc import Sequence

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from ue.learners.base import Ue
from ue.learners.blocks import Block
from ue.learners.distributions import ArrivalDistribution, StateDistribution
from ue.learners.table import TableLearner
from ue.learners.terms import LearntValues

# λ·δ starts at this many typical prices. Starting too high costs little, and too low a lot.
_INITIAL_PRICES = 2.0
# Ṽ's slope starts at √(this·q̃/δ) typical prices: convex, so that no length looks free unlearnt.
_INITIAL_STEEPNESS = 3
# Ṽ has at least this many queue lengths, and this many times the top rate.
_MIN_LENGTHS, _LENGTHS_PER_TOP_RATE = 96, 8
# Ṽ is learnt for a δ of at most its length over this, since a queue ranges well above its mean.
_SPAN_TARGETS = 4
# The arrival distribution reaches at least this many fragments, and this many times the top rate.
# A longer burst counts as several.
_MIN_BURST, _BURST_PER_TOP_RATE = 16, 2
# Keeps a power, and its ratio to a value, finite in single precision.
_HUGE, _TINY = 1e30, 1e-30


class Pds(TableLearner):
    """Powers and values are in single precision, and in units of the radio's typical price, which
    is the power that one more fragment usually takes. A fragment's worth is the slope of Ṽ.

    Ṽ depends on the queue alone. With independent fading, the last channel state adds nothing.
    With correlated fading, leaving it out is an approximation.
    """

    urgency_exponent = 2  # Ṽ's slope grows about as √q
    multiplier_symbol = "λ"

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: object) -> None:
        self._price_w = radio.typical_price()
        # The credit steers λ·δ, which sets a fragment's worth at the usual queue even while the
        # estimate of δ changes. That worth grows as the root of λ·δ, so the steps are doubled.
        super().__init__(radio, ues, _INITIAL_PRICES * self._price_w, step_factor=2.0)
        self._rates = np.array(radio.rates)  # [bid]
        lengths = np.arange(max(_MIN_LENGTHS, _LENGTHS_PER_TOP_RATE * radio.rates[-1]))
        self._lengths = _single(lengths)  # [q]
        # The table has a fixed length. With a longer δ than this, Ṽ and λ are those for this one,
        # and `thresholds` stretches the queue lengths to the true δ. The credit corrects the rest.
        self._longest_target = len(lengths) / _SPAN_TARGETS
        self._longest_burst = max(_MIN_BURST, _BURST_PER_TOP_RATE * radio.rates[-1])

        # [bid, state]: P(x, r), which is infinite beyond the peak power.
        power = np.where(radio.allowed, np.minimum(radio.power_w / self._price_w, _HUGE), np.inf)
        self._power = _single(power.T)
        # [bid, q]: the queue q − r that is left, and an infinite cost where r is more than q.
        left = lengths - self._rates[:, None]
        self._queue_left = np.maximum(left, 0)
        self._beyond_queue = _single(np.where(left < 0, np.inf, 0))
        # [fragments, q̃]: the queue q̃ + a after an arrival.
        self._queue_after_arrival = lengths + np.arange(self._longest_burst + 1)[:, None]

        self._states = StateDistribution(len(ues), len(radio.gains))
        self._arrivals = ArrivalDistribution(len(ues), self._longest_burst)
        self._multipliers = self.steered_multipliers() / self._longest_target  # [UE]: λ
        slopes = np.sqrt(_INITIAL_STEEPNESS * self._lengths / self._longest_target)
        self._values: Floats = np.tile(np.cumsum(slopes), (len(ues), 1))  # [UE, q̃]: Ṽ
        self.rewrite_table()

    def learn(self, block: Block) -> None:
        """One sweep of (18), from the inside out."""
        self._states.add(block.states)
        self._arrivals.add(block.fragments)
        self._follow_multipliers()

        # The minimum in (18), which is that of the bid rule (22): power plus the value left.
        least_costs = self._costs_of_bids().min(axis=0)  # [state, UE, q]
        # (18), the sum over x′: its mean over the next channel state.
        costs = _mean(least_costs, self._states.probabilities)  # [UE, q]
        # (11): the cost λ·q of the queue. The constant λ·δ would cancel below, and is left out.
        costs += _single(self._multipliers / self._price_w)[:, None] * self._lengths
        # (18), the sum over a′: the mean over the next arrival, which takes q̃ to q.
        values = _mean(self._after_arrivals(costs), self._arrivals.probabilities)  # [UE, q̃]
        # (18), the reference state: values are kept relative to that of the empty queue.
        self._values = values - values[:, :1]

    def _follow_multipliers(self) -> None:
        """Take each UE's new λ from its credit, which has moved λ·δ by (24)."""
        targets = np.minimum(self.queue_targets(), self._longest_target)
        earlier, self._multipliers = self._multipliers, self.steered_multipliers() / targets
        # Ṽ grows about as √λ. Moving it along at once spares the sweeps that would catch up.
        self._values = self._values * _single(np.sqrt(self._multipliers / earlier))[:, None]

    def _costs_of_bids(self) -> Floats:
        """[bid, state, UE, q]: P(x, r) + Ṽ(q − r), which is infinite if the bid is not feasible."""
        values_left = self._values_left() + self._beyond_queue[:, None, :]  # [bid, UE, q]
        costs: Floats = self._power[:, :, None, None] + values_left[:, None, :, :]
        return costs

    def _values_left(self) -> Floats:
        """[bid, UE, q]: Ṽ(q − r), the value of what is left after sending."""
        values_left: Floats = self._values.take(self._queue_left, axis=1)
        return np.ascontiguousarray(values_left.swapaxes(0, 1))

    def _after_arrivals(self, costs: Floats) -> Floats:
        """[fragments, UE, q̃]: the [UE, q] costs at q = q̃ + a. Past their end they are linear."""
        last, before_last = costs[:, -1:], costs[:, -2:-1]
        steps_past_end = _single(np.arange(1, self._longest_burst + 1))
        beyond = last + (last - before_last) * steps_past_end
        extended = np.concatenate([costs, beyond], axis=1)
        return extended.take(self._queue_after_arrival, axis=1).swapaxes(0, 1)

    def thresholds(self, extra_power_w: Floats, lower: Ints) -> Floats:
        """(22) for bidding: a higher rate pays once the value that it sheds beats its power."""
        extra_power = _single(np.minimum(extra_power_w / self._price_w, _HUGE))  # [state, k]
        values_left = self._values_left()
        shed = values_left[lower] - values_left[1:]  # [k, UE, q]
        pays = shed > extra_power[:, :, None, None]  # [state, k, UE, q]
        first_paying = pays.argmax(axis=3)  # [state, k, UE], as are the arrays below

        # Some rates pay only past the end of Ṽ. There a fragment's value is taken to grow as √q,
        # so that any backlog is bid down at last.
        shed_at_end = np.maximum(shed[:, :, -1].astype(float), _TINY)
        growth_needed = extra_power[:, :, None] / shed_at_end
        past_end = len(self._lengths) * np.square(growth_needed)
        queues = np.where(growth_needed < 1, first_paying, past_end)

        rates = self._rates[1:, None]  # [k, 1]
        scaled: Floats = rates + (queues - rates) * self._scales()
        return scaled.transpose(2, 0, 1)  # [UE, state, k]

    def _scales(self) -> Floats:
        """[UE]: a δ too long for Ṽ is learnt to scale, and an entry then stands for several
        fragments."""
        scales: Floats = np.maximum(self.queue_targets() / self._longest_target, 1.0)
        return scales

    def learnt(self) -> LearntValues:
        return LearntValues(self._values, self._price_w, self._scales())

    def queue_values(self, ue: int, queues: Sequence[int]) -> list[list[float]]:
        return [self.learnt().values_at(ue, np.array(queues)).tolist()]

    def multipliers(self) -> list[float]:
        return list(self._multipliers.tolist())


def _single(values: Floats | Ints) -> Floats:
    return values.astype(np.float32)


def _mean(values: Floats, probabilities: Floats) -> Floats:
    """[UE, q]: the mean of [outcome, UE, q] values, under [UE, outcome] probabilities."""
    mean: Floats = (values * _single(probabilities.T)[:, :, None]).sum(axis=0)
    return mean
