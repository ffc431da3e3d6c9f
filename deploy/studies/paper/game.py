"""Section V-D, which the paper argues and does not measure: its experiments, as rows of data."""

from collections.abc import Callable, Sequence

from basestation.statistics.verdicts import MET_WITHIN
from basestation.summary import Summary
from deploy.results.diagnosis.result import Result
from deploy.studies.rows import Row, interval, over_runs, over_ues

POLICIES = ("max-rate", "surplus", "net-value")
TRUE_TARGET_MS = 100
# What one UE of the default cell does, while the other 19 are honest.
STRATEGIES: dict[str, dict[str, object]] = {
    "honest": {},
    "bids 1 lower": {"learner": "strategic", "learner_options": {"shift": -1}},
    "bids 1 higher": {"learner": "strategic", "learner_options": {"shift": 1}},
    "bids 3 higher": {"learner": "strategic", "learner_options": {"shift": 3}},
    "claims 50 ms": {"delay_ms": 50},
}
INCENTIVE_POINTS: list[dict[str, object]] = [
    {"cell.policy": policy, "group": [{"count": 1, **keys}, {"name": "others", "count": 19}]}
    for policy in POLICIES
    for keys in STRATEGIES.values()
]
FAIRNESS_AXES = {"packets/ms": "load", "ms": "target", "dB": "channel"}
Runs = Sequence[Result]


def _paired(name: str, runs: Runs, others: Runs, figure: Callable[[Summary], float]) -> Row:
    mean, spread = interval(_ratios(runs, others, figure))
    return {name: mean, f"{name}_ci95": spread}


def _ratios(runs: Runs, others: Runs, figure: Callable[[Summary], float]) -> list[float]:
    """Taken seed by seed. UE 0 has the same channel and arrivals in both runs."""
    return [figure(a.summary) / figure(b.summary) for a, b in zip(runs, others, strict=True)]


def _first(key: str) -> Callable[[Summary], float]:
    return lambda summary: float(summary["ues"][0][key])


def penalty(sizes: Sequence[int], runs: Sequence[Runs]) -> list[Row]:
    """UE 0's final multiplier and its power, over those that it has alone in the first cell."""
    return [
        {"ues": size}
        | _paired("multiplier_ratio", own, runs[0], _first("multiplier"))
        | _paired("power_ratio", own, runs[0], _first("power_mean_w"))
        | over_runs(own)
        for size, own in zip(sizes, runs, strict=True)
    ]


def incentives(runs: Sequence[Runs]) -> list[Row]:
    rows, points = [], iter(runs)
    misstatements = len(POLICIES) * (len(STRATEGIES) - 1)
    for policy in POLICIES:
        honest = next(points)
        for strategy in list(STRATEGIES)[1:]:
            own = next(points)
            delay_ms = max(run.summary["ues"][0]["delay_mean_ms"] for run in own)
            _, joint_spread = interval(_ratios(own, honest, _first("power_mean_w")), misstatements)
            rows.append(
                {"policy": policy, "strategy": strategy}
                | _paired("own_power_ratio", own, honest, _first("power_mean_w"))
                | _paired(
                    "others_power_ratio",
                    own,
                    honest,
                    lambda s: over_ues(s, "others")["power_mean_w"],
                )
                | {"own_power_ratio_joint_ci95": joint_spread}
                | {"own_worst_delay_ms": delay_ms}
                | {"true_target_met": delay_ms <= MET_WITHIN * TRUE_TARGET_MS}
                | over_runs(own)
            )
    return rows


def fairness(unit: str, values: Sequence[float], runs: Sequence[Runs], group: str) -> list[Row]:
    """The share of slots that one UE of the group wins, beside its power."""

    def share(summary: Summary) -> float:
        wins = [ue["slots_won"] for ue in summary["ues"] if ue["group"] == group]
        return float(sum(wins) / len(wins) / summary["slots"])

    rows = []
    for value, own in zip(values, runs, strict=True):
        mean, spread = interval([share(run.summary) for run in own])
        head = {"value": value, "unit": unit, "slot_share": mean, "slot_share_ci95": spread}
        rows.append(head | over_runs(own, group))
    return rows
