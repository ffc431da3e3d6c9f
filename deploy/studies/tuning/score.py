"""Ranks a setting by its runs on the tuning seeds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist, fmean
from typing import NamedTuple

import numpy as np

from deploy.studies.engine.task import Failure, Outcome
from protocol.summary import Summary
from protocol.targets import TARGETS, UNJUDGED

# The share of its power that is added for a certain miss on another seed. A setting that has met
# its targets has a risk of one half at most, so a margin costs 5 % of the power at most.
_RISK_PRICE = 0.1


class Spread(NamedTuple):
    """One group's ratios to one target in one run, scaled so that a ratio above 1 is a miss."""

    worst: float
    variance: float | None  # among its UEs, if there are several


@dataclass(frozen=True)
class Score:
    miss: float  # the cell's highest `worst_miss_ratio`, or 0 if every target is met
    power_w: float  # adjusted for unsent data, and on the first seed, which all settings run
    spreads: tuple[Sequence[Spread], ...] = ()  # by seed, and then by group and target

    @property
    def meets_targets(self) -> bool:
        return self.miss == 0

    @cached_property
    def risk(self) -> float:
        """An estimate of the chance that another seed misses the tightest target."""
        return max(map(_risk, zip(*self.spreads, strict=True)), default=0.0)

    @property
    def cost_w(self) -> float:
        return self.power_w * (1 + _RISK_PRICE * self.risk)

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better."""
        return self.miss, self.cost_w

    def may_beat(self, other: "Score") -> bool:
        """More seeds can lower the risk, but not the miss or the power."""
        return (self.miss, self.power_w) < other.rank

    def with_seed(self, later: "Score") -> "Score":
        spreads = self.spreads + later.spreads
        return Score(max(self.miss, later.miss), self.power_w, spreads)


FAILED = Score(math.inf, math.inf)


def score_of(outcome: Outcome) -> Score:
    if isinstance(outcome, Failure) or math.isnan(outcome.summary.cell.power_adjusted_w):
        return FAILED
    summary, cell = outcome.summary, outcome.summary.cell
    spreads = list(_spreads(summary))
    # In a run that was stopped early, a UE may not have sent its first packets yet.
    is_met = cell.meets_all if summary.complete else all(each.worst <= 1 for each in spreads)
    return Score(0 if is_met else max(cell.worst_miss_ratio, 1), cell.power_adjusted_w, (spreads,))


def _spreads(summary: Summary) -> Iterator[Spread]:
    figures, verdicts = summary.table
    groups, is_judged = np.array([ue.group for ue in summary.ues]), ~np.isin(verdicts, UNJUDGED)
    for target in TARGETS.values():
        ratios = target.ratios(figures) / target.tolerance
        for name in summary.groups:
            own = ratios[is_judged & (groups == name)]
            variance = float(own.var(ddof=1)) if len(own) > 1 else None
            yield Spread(float(own.max(initial=0)), variance)


def _risk(by_seed: Sequence[Spread]) -> float:
    """Takes the worst ratio to be normal, and to vary from seed to seed as much as the ratios of
    the UEs do in one run. Two seeds are too few to measure that, but a lone UE has nothing else."""
    worsts = [each.worst for each in by_seed]
    variances = [each.variance for each in by_seed if each.variance is not None]
    if not variances and len(worsts) > 1:
        variances = [float(np.var(worsts, ddof=1))]
    if not any(variances):
        return 0.0
    return 1 - NormalDist(fmean(worsts), math.sqrt(fmean(variances))).cdf(1)
