"""Theorem 1: one UE's value function and multiplier over time, beside the exact ones."""

import numpy as np

from deploy.results.diagnosis.result import Result
from deploy.scenario.bounds.dynamic_program import DynamicProgram, Solution
from deploy.scenario.prepare import prepare
from deploy.studies.engine.table import Row, Table
from deploy.studies.study import Measurement
from protocol.arrays import Floats
from protocol.learning import ValueFunction

# The paper's shortest target. With longer ones the power hardly depends on the multiplier.
TARGET_MS = 25
_LENGTHS, _FEWEST_SLOTS = 9, 100
# The best policy leaves longer queues in fewer slots than this share, or never.
_MIN_SHARE = 1e-9


def points(slots: int) -> list[tuple[Row, dict[str, object]]]:
    """A shorter run of one seed is the beginning of a longer one, so these follow one UE."""
    lengths = [slots >> halvings for halvings in reversed(range(_LENGTHS))]
    return [
        ({"slots": length}, {"slots": length, "group": [{"count": 1, "delay_ms": TARGET_MS}]})
        for length in lengths
        if length >= min(_FEWEST_SLOTS, slots)
    ]


def tables(runs: list[Measurement]) -> dict[str, Table]:
    """A row for each length and seed, and the first seed's value function at each length."""
    exact = DynamicProgram(prepare(runs[-1].config).scenario).solve()
    course = [
        own.keys | {"seed": result.summary.seed} | _distances(result, exact)
        for own in runs
        for result in own.results
    ]
    curves = [
        own.keys | {"queue": queue, "value": value, "exact_value": exact.values[queue]}
        for own in runs
        if (learnt := own.results[0].value_function)
        for queue, value in enumerate(relative_values(learnt, exact))
    ]
    label = "after {slots} slots".format_map
    return {"theorem1": Table(course, label), "theorem1-values": Table(curves, label)}


def relative_values(learnt: ValueFunction, exact: Solution) -> Floats:
    """[q̃]: Ṽ less that of the empty queue, as far as it is known and the best policy goes.

    A table with an entry for each state is averaged as the best policy would visit those.
    """
    visited = int((exact.shares.sum(axis=1) > _MIN_SHARE).sum())
    queues = np.arange(min(learnt.queues[-1] + 1, visited))
    curves = np.transpose([np.interp(queues, learnt.queues, curve) for curve in learnt.curves])
    shares = exact.shares[queues]
    values: Floats = (curves * shares).sum(axis=1) / shares.sum(axis=1)
    return values - values.item(0)


def value_error(learnt: ValueFunction, exact: Solution) -> float:
    """The root mean square of the error over that of Ṽ, at the queues of the best policy."""
    values = relative_values(learnt, exact)
    true_values, shares = exact.values[: len(values)], exact.shares.sum(axis=1)[: len(values)]
    return float(np.sqrt(shares @ (values - true_values) ** 2 / (shares @ true_values**2)))


def _distances(result: Result, exact: Solution) -> Row:
    (ue,), learnt = result.summary.ues, result.value_function
    return {
        "multiplier": ue.multiplier,
        "exact_multiplier": exact.multiplier,
        "value_error": value_error(learnt, exact) if learnt else None,
        "power_adjusted_w": result.summary.cell.power_adjusted_w,
        "exact_power_w": exact.power_w,
        "delay_mean_ms": ue.delay_mean_ms,
    }
