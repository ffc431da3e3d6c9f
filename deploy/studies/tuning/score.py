"""Ranks a setting by its runs on the tuning seeds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean, stdev
from typing import NamedTuple

import numpy as np

from deploy.studies.engine.task import Failure, Outcome
from protocol.scenario import Scenario
from protocol.summary import Summary
from protocol.targets import BUDGET, DELAY, TARGETS, UNJUDGED

# A setting with no margin at all counts as taking this share more power. So no margin costs more.
_MARGIN_PRICE = 0.05


class Spread(NamedTuple):
    """One group's ratios to one target in one run, scaled so that a ratio above 1 is a miss."""

    worst: float
    deviation: float  # how much that may differ on another seed, as far as this run shows


@dataclass(frozen=True)
class Score:
    miss: float  # the cell's highest `worst_miss_ratio`, or 0 if every target is met
    power_w: float  # adjusted for unsent data, and on the first seed, which all settings run
    spreads: tuple[Sequence[Spread], ...] = ()  # by seed, and then by group and target

    @property
    def meets_targets(self) -> bool:
        return self.miss == 0

    @cached_property
    def lacking_margin(self) -> float:
        """At the tightest target: from 0 with the whole margin, to 1 with none."""
        return max(map(_lacking_margin, zip(*self.spreads, strict=True)), default=0.0)

    @property
    def cost_w(self) -> float:
        return self.power_w * (1 + _MARGIN_PRICE * self.lacking_margin)

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better."""
        return self.miss, self.cost_w

    def may_beat(self, other: "Score") -> bool:
        """More seeds can widen the margin, but cannot lower the miss or the power."""
        return (self.miss, self.power_w) < other.rank

    def with_seed(self, later: "Score") -> "Score":
        spreads = self.spreads + later.spreads
        return Score(max(self.miss, later.miss), self.power_w, spreads)


FAILED = Score(math.inf, math.inf)


def score_of(outcome: Outcome, setup: Scenario) -> Score:
    if isinstance(outcome, Failure) or math.isnan(outcome.summary.cell.power_adjusted_w):
        return FAILED
    summary, cell = outcome.summary, outcome.summary.cell
    spreads = list(_spreads(summary, setup.cell.slot_ms))
    # In a run that was stopped early, a UE may not have sent its first packets yet.
    is_met = cell.meets_all if summary.complete else all(each.worst <= 1 for each in spreads)
    miss = 0 if is_met else max(cell.worst_miss_ratio, 1)
    # Queues that grow without end may still meet their targets in a short run.
    overload = summary.capacity_share or 0
    if overload >= 1 and not any(group.buffer_packets for group in setup.group):
        miss = max(miss, overload)
    return Score(miss, cell.power_adjusted_w, (spreads,))


def _spreads(summary: Summary, slot_ms: float) -> Iterator[Spread]:
    """The scatter among a group's UEs hides what they share, such as a seed's total load. So the
    deviation is at least the error of a mean over a run that lasts n times the delay: 1/√n."""
    figures, verdicts = summary.table
    groups, is_judged = np.array([ue.group for ue in summary.ues]), ~np.isin(verdicts, UNJUDGED)
    delays_ms = np.nan_to_num(DELAY.measured_and_limit(figures)[0])
    errors = np.sqrt(delays_ms / (np.maximum(figures.slots_present, 1) * slot_ms))
    for target in TARGETS.values():
        ratios = target.ratios(figures) / target.tolerance
        for name in summary.groups:
            if not len(ues := np.flatnonzero(is_judged & (groups == name))):
                yield Spread(0, 0)
                continue
            worst = ues[ratios[ues].argmax()]
            deviation = max(ratios[ues].std(), ratios[worst] * errors[worst])
            if target is BUDGET:  # a count of rare events scatters by its root
                deviation = max(
                    deviation, ratios[worst] / max(figures.packets_late[worst], 1) ** 0.5
                )
            yield Spread(float(ratios[worst]), float(deviation))


def _lacking_margin(by_seed: Sequence[Spread]) -> float:
    """The mean of the worst ratios should stay one standard deviation below a miss. Two seeds may
    agree by chance, so the deviation is at least the one that the runs themselves show."""
    worsts = [each.worst for each in by_seed]
    margin = max(fmean(each.deviation for each in by_seed), stdev(worsts) if worsts[1:] else 0)
    return max(1 - (1 - fmean(worsts)) / margin, 0) if margin else 0
