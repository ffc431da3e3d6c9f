"""What no scheduler can beat: the least power that carries a load, and the most load carried.

With no delay limit the least total power is

    max over w ≥ 0 of  Σᵢ wᵢ·loadᵢ − E[maxᵢ max_r (wᵢ·r − P(xᵢ, r))].

Each w defines a schedule: serve whoever gains most. A linear program mixes the schedules found so
far, its duals give the next w, and the two bounds close in (column generation).
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads its slow parts only when they are used

from protocol.arrays import Floats
from protocol.radio import Radio

_ROUNDS = 400
_GAP = 1e-6
# A floor that is still this far from its upper bound after all rounds is not given.
_LOOSEST_GAP = 1e-3


@dataclass(frozen=True)
class Classes:
    """Sets of UEs that are alike. UEs fade independently."""

    counts: Floats
    state_distributions: Floats  # [class, state]. What a class lacks of 1 is in outage
    loads: Floats  # fragments a slot, of a whole class


def _best_schedule(
    radio: Radio, classes: Classes, weights: Floats, power_w: Floats
) -> tuple[Floats, float]:
    """The fragments a slot that each class gets, and the total power, at these weights."""
    rates = radio.float_rates
    gains = np.where(radio.allowed, weights[:, None, None] * rates - power_w, -np.inf)
    bids = gains.argmax(axis=2)
    owners, states = np.divmod(np.argsort(gains.max(axis=2).ravel(), kind="stable"), len(power_w))
    # The chance that no UE is in a (class, state) later in this order, and so that each wins.
    steps = np.zeros((len(owners), len(weights)))
    steps[np.arange(len(owners)), owners] = classes.state_distributions[owners, states]
    outages = np.maximum(1 - classes.state_distributions.sum(axis=1), 0.0)
    none_later = (np.vstack([outages, steps]).cumsum(axis=0) ** classes.counts).prod(axis=1)
    wins = np.diff(none_later)
    chosen = bids[owners, states]
    served = np.bincount(owners, wins * rates[chosen], len(weights)).astype(float)
    return served, float(wins @ power_w[states, chosen])


def capacity_share(radio: Radio, classes: Classes) -> float:
    """The load over the most of that mix that the cell can carry. It never errs upwards."""
    free = np.zeros_like(radio.power_w)
    weights, share = np.ones(len(classes.loads)), 0.0
    schedules = []
    for _ in range(_ROUNDS // 4):
        served, _ = _best_schedule(radio, classes, weights, free)
        if weights @ served <= 1e-12 * (weights @ classes.loads):
            return np.inf
        share = max(share, float(weights @ classes.loads / (weights @ served)))
        schedules.append(served / classes.loads)
        # Maximise t, where a mix of the schedules serves t times each load.
        columns = np.array(schedules).T
        mix = scipy.optimize.linprog(
            [0.0] * len(schedules) + [-1.0],
            np.block([[-columns, np.ones((len(columns), 1))], [np.ones(len(schedules)), 0.0]]),
            [0.0] * len(columns) + [1.0],
        )
        if not mix.success or share * -mix.fun > 1 - 1e-4:
            break
        weights = np.maximum(-mix.ineqlin.marginals[:-1], 0.0) / classes.loads
    return share


def least_power_w(radio: Radio, classes: Classes) -> float | None:
    """The cell's total. None if the load cannot be carried, or the search did not close."""
    # Each load is scaled to 1, and power to that of a plain schedule, to keep the program well
    # conditioned. A shortfall is priced far above any schedule.
    unit_w = radio.typical_price() * float(classes.loads.sum())
    count = len(classes.loads)
    weights = best_weights = np.full(count, radio.typical_price())
    columns, costs = [np.zeros(count)], [0.0]
    lower, upper = 0.0, np.inf
    for round_ in range(_ROUNDS):
        served, power_w = _best_schedule(radio, classes, weights, radio.power_w)
        bound = float(weights @ (classes.loads - served)) + power_w
        if bound > lower:
            lower, best_weights = bound, weights
        columns.append(served / classes.loads)
        costs.append(power_w / unit_w)
        mix = scipy.optimize.linprog(
            costs + [1e7] * count,
            np.block(
                [[-np.array(columns).T, -np.eye(count)], [np.ones(len(costs)), np.zeros(count)]]
            ),
            [-1.0] * count + [1.0],
        )
        if not mix.success:
            break
        upper = mix.fun * unit_w if mix.x[-count:].sum() < 1e-9 else np.inf
        if upper - lower <= _GAP * lower:
            break
        weights = np.maximum(-mix.ineqlin.marginals[:-1], 0.0) * unit_w / classes.loads
        if round_ % 3:  # the duals swing widely, and staying near the best so far damps them
            weights = 0.8 * best_weights + 0.2 * weights
    return lower if upper - lower <= _LOOSEST_GAP * lower else None
