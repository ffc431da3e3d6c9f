"""Section V-D, which the paper argues and does not measure: its experiments, as rows of data."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from deploy.studies.engine.table import Row, Table
from deploy.studies.study import Measurement, interval, means_over
from protocol.summary import Summary
from protocol.targets import DELAY

POLICIES = ("max-rate", "surplus", "net-value")
TRUE_TARGET_MS = 100
# What one UE of the default cell does, while the other 19 are honest.
STRATEGIES: dict[str, dict[str, object]] = {
    "honest": {},
    "bids 1 lower": {"bid_shift": -1},
    "bids 1 higher": {"bid_shift": 1},
    "bids 3 higher": {"bid_shift": 3},
    "claims 50 ms": {"delay_ms": 50},
}
INCENTIVE_POINTS = [
    (
        {"policy": policy, "strategy": strategy},
        {
            "cell.policy": policy,
            "group": [{"name": "one", "count": 1, **keys}, {"name": "others", "count": 19}],
        },
    )
    for policy in POLICIES
    for strategy, keys in STRATEGIES.items()
]
FAIRNESS_AXES = {"packets/ms": "load", "ms": "target", "dB": "channel"}


def paired(
    name: str,
    own: Measurement,
    other: Measurement,
    figure: Callable[[Summary], float],
    tests: int = 1,
) -> Row:
    """A ratio, taken seed by seed. UE 0 has the same channel and arrivals in both runs.

    It is NaN if a divisor is 0.
    """
    divisors = [value or math.nan for value in other.by_seed(figure)]
    mean, spread = interval(np.divide(own.by_seed(figure), divisors).tolist(), tests)
    return {name: mean, f"{name}_ci95": spread}


def group_row(own: Measurement, group: str) -> Row:
    return {"target_ms": own.runs(group)[0].delay_target_ms} | own.over_seeds(group)


def _first_power_w(summary: Summary) -> float:
    return summary.ues[0].power_mean_w


def _adjusted_w(group: str) -> Callable[[Summary], float]:
    return lambda summary: summary.groups[group].power_adjusted_w


def _mean_multiplier(summary: Summary) -> float:
    return float(np.mean([ue.multiplier for ue in summary.ues]))


def penalty(cells: Sequence[Measurement]) -> Table:
    """The UEs' mean final multiplier and UE 0's power, over those of the first cell's only UE."""
    rows = (
        own.keys
        | means_over([{"multiplier": m} for m in own.by_seed(_mean_multiplier)], ["multiplier"])
        | paired("multiplier_ratio", own, cells[0], _mean_multiplier)
        | paired("power_ratio", own, cells[0], _first_power_w)
        | own.over_seeds()
        for own in cells
    )
    return Table(rows, "with {ues} UEs".format_map)


def incentives(points: Sequence[Measurement]) -> Table:
    honest = {each.keys["policy"]: each for each in points if each.keys["strategy"] == "honest"}
    lies = [each for each in points if each.keys["strategy"] != "honest"]

    def row(own: Measurement) -> Row:
        other = honest[own.keys["policy"]]
        delay_ms = max(own.by_seed(lambda summary: summary.ues[0].delay_whole_run_ms))
        joint = paired("joint", own, other, _adjusted_w("one"), tests=len(lies))
        return (
            own.keys
            | paired("own_power_ratio", own, other, _adjusted_w("one"))
            | paired("others_power_ratio", own, other, _adjusted_w("others"))
            | {"own_power_ratio_joint_ci95": joint["joint_ci95"], "own_worst_delay_ms": delay_ms}
            | {"true_target_met": not DELAY.is_missed(delay_ms / TRUE_TARGET_MS)}
            | own.over_seeds()
        )

    return Table(map(row, lies), "{policy}, {strategy}".format_map)


def fairness(lines: Sequence[Sequence[Measurement]], group: str) -> Table:
    """Along each of FAIRNESS_AXES: a UE's share of the slots, beside its power."""

    def share(summary: Summary) -> float:
        return summary.groups[group].slots_won / summary.groups[group].ues / summary.slots

    def row(unit: str, own: Measurement) -> Row:
        (value,), (mean, spread) = own.keys.values(), interval(own.by_seed(share))
        head = {"value": value, "unit": unit, "slot_share": mean, "slot_share_ci95": spread}
        return head | group_row(own, group)

    rows = (row(unit, own) for unit, line in zip(FAIRNESS_AXES, lines, strict=True) for own in line)
    return Table(rows, "at {value:g} {unit}".format_map)
