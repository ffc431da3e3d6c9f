"""The exact solution of one UE's problem (10): its post-decision value function and multiplier."""

from typing import NamedTuple

import numpy as np

from deploy.scenario.bounds.optimum import arrival_distribution
from deploy.scenario.bounds.states import state_distribution
from protocol.arrays import Floats, Ints
from protocol.models import Poisson
from protocol.radio import Radio
from protocol.scenario import Scenario

# The queue is cut off at this many times δ, plus a few of the largest arrivals.
_SPAN_TARGETS, _SPAN_ARRIVALS = 8, 2
_BISECTIONS, _MULTIPLIER_RANGE = 24, 1e6
_MAX_ITERATIONS, _TOLERANCE = 100, 1e-7


class Solution(NamedTuple):
    multiplier: float  # λ*
    values: Floats  # [q̃]: Ṽ, less that of the empty queue
    shares: Floats  # [q̃, state]: of the slots, those that end in this post-decision state
    power_w: float  # the Lagrangian (12) at the saddle point, which is the least mean power


class DynamicProgram:
    """For the first UE alone, with steady Poisson traffic, independent fading and no outage.

    With such fading Ṽ does not depend on the channel state.
    """

    def __init__(self, setup: Scenario) -> None:
        group, radio = setup.group[0], Radio(setup.cell)
        assert isinstance(group.traffic, Poisson)
        arrivals = arrival_distribution(group.traffic, setup)
        self._states = state_distribution(group.channel, setup.cell, {})
        self._typical_price_w = radio.typical_price()
        mean_arrival = float(arrivals @ np.arange(len(arrivals)))
        self._target = mean_arrival * group.nominal_delay_ms / setup.cell.slot_ms  # δ, by (3)
        count = int(_SPAN_TARGETS * self._target) + _SPAN_ARRIVALS * len(arrivals)
        self._queues = queues = np.arange(count)
        # [q̃, q]: the probability that the next arrivals take q̃ to q.
        self._growth = np.zeros((count, count))
        for fragments, probability in enumerate(arrivals):
            self._growth[queues, np.minimum(queues + fragments, count - 1)] += probability
        left = queues[:, None] - np.array(radio.rates)  # [q, bid]
        self._left = np.maximum(left, 0)
        # [q, state, bid]: P(x, r), which is infinite if r is not feasible.
        self._power_w = np.where(radio.allowed & (left >= 0)[:, None, :], radio.power_w, np.inf)
        # Near the cut-off the UE must send all it can, or it would wait there and shed its load.
        is_top = np.arange(len(radio.rates)) == np.c_[list(radio.top_bids)]  # [state, bid]
        self._power_w[-len(arrivals) :, ~is_top] = np.inf

    def solve(self) -> Solution:
        """λ* is where the mean queue of the best policy passes δ."""
        high = self._typical_price_w
        low = high / _MULTIPLIER_RANGE
        for _ in range(_BISECTIONS):
            solution = self._best_at(np.sqrt(low * high))
            if solution.shares.sum(axis=1) @ self._growth @ self._queues > self._target:
                low = solution.multiplier
            else:
                high = solution.multiplier
        return solution

    def _best_at(self, multiplier: float) -> Solution:
        """Solves (17) for a fixed λ by policy iteration, from the policy that sends all it can."""
        bids: Ints = np.isfinite(self._power_w).cumsum(axis=2).argmax(axis=2)  # [q, state]
        queues, states = np.indices(bids.shape)
        for _ in range(_MAX_ITERATIONS):
            left = self._left[queues, bids]
            sending = np.zeros_like(self._growth)  # [q, q̃]
            np.add.at(sending, (queues, left), self._states[states])
            costs = self._power_w[queues, states, bids] @ self._states
            costs += multiplier * (self._queues - self._target)  # (11)
            # The unknowns are β and Ṽ(1), Ṽ(2)..., since Ṽ(0) is 0.
            equations = np.eye(len(costs)) - self._growth @ sending
            equations[:, 0] = 1
            mean_cost, *rest = np.linalg.solve(equations, self._growth @ costs)
            values = np.array([0, *rest])
            sums = self._power_w + values[self._left][:, None, :]  # (22)
            is_beaten = sums.min(axis=2) < sums[queues, states, bids] - _TOLERANCE
            if not is_beaten.any():
                break
            bids = np.where(is_beaten, sums.argmin(axis=2), bids)
        # The same equations, transposed, give the stationary distribution of q̃.
        queue_shares = np.linalg.solve(equations.T, self._queues == 0) @ self._growth
        shares = np.zeros(bids.shape)
        np.add.at(shares, (left, states), np.outer(queue_shares, self._states))
        return Solution(float(multiplier), values, shares, float(mean_cost))
