"""A study: points, each tuned and then run on several seeds. Each command is a preset of one."""

import math
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from deploy.results.diagnosis.result import Result
from deploy.scenario.config import Config
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.table import Row
from deploy.studies.engine.task import Failure, Outcome
from deploy.studies.tuning.search import Tuned, Tuning, tune
from protocol.errors import RunError
from protocol.figures import Place, shown_in
from protocol.summary import GroupResult, Summary

# The columns beside the delay and the power, in their order.
_FURTHER = sorted(
    (each for each in shown_in(Place.STUDY) if each.name not in ("delay_mean_ms", "power_mean_w")),
    key=lambda each: each.name != "power_signalling_w",
)


class Point(NamedTuple):
    keys: Row  # the first columns of its rows
    config: Config


class Measurement(NamedTuple):
    keys: Row
    config: Config
    tuned: Tuned
    outcomes: list[Outcome]  # by seed

    @property
    def failure(self) -> str | None:
        return next((each.reason for each in self.outcomes if isinstance(each, Failure)), None)

    @property
    def results(self) -> list[Result]:
        if self.failure:
            raise RunError(f"a run failed: {self.failure}")
        return [each for each in self.outcomes if isinstance(each, Result)]

    def by_seed(self, figure: Callable[[Summary], float]) -> list[float]:
        return [figure(result.summary) for result in self.results]

    def over_seeds(self, group: str | None = None) -> Row:
        """The figures of a group, or of the cell."""
        summaries = [result.summary for result in self.results]
        runs = [summary.groups[group] if group else summary.cell for summary in summaries]
        delay_ms, delay_ci = interval([run.delay_mean_ms for run in runs])
        power_w, power_ci = interval([run.power_mean_w for run in runs])
        means = {each.name: float(np.mean([each.of(run) for run in runs])) for each in _FURTHER}
        return {
            "runs": len(runs),
            "delay_mean_ms": delay_ms,
            "delay_ci95_ms": delay_ci,
            "power_mean_w": power_w,
            "power_ci95_w": power_ci,
            "targets_met": sum(run.targets_met for run in runs),
            "targets": sum(run.targets for run in runs),
            "worst_delay_ratio": max(run.worst_delay_ratio for run in runs),
            **means,
            "worst_miss_ratio": max(run.worst_miss_ratio for run in runs),
            "notes": [note for result in self.results for note in result.notes],
        }


class Study(NamedTuple):
    runner: Runner
    seeds: int

    def measure(
        self, points: Sequence[Point], tuning: Tuning = "none", title: str = ""
    ) -> list[Measurement]:
        """The seeds count up from each scenario's own. Tuning uses those that follow."""
        found = tune([point.config for point in points], self.seeds, self.runner, tuning)
        requests = [
            Request(config, {**tuned.setting, "seed": config.scenario.seed + number})
            for (_, config), tuned in zip(points, found, strict=True)
            for number in range(self.seeds)
        ]
        outcomes = iter(self.runner.run(requests, title))
        return [
            Measurement(*point, tuned, list(islice(outcomes, self.seeds)))
            for point, tuned in zip(points, found, strict=True)
        ]


def row_of(ues: GroupResult) -> Row:
    """Of one run."""
    return {
        "ues": ues.ues,
        "targets_met": ues.targets_met,
        "delay_mean_ms": ues.delay_mean_ms,
        "worst_delay_ratio": ues.worst_delay_ratio,
        "power_mean_w": ues.power_mean_w,
        "targets": ues.targets,
        **{figure.name: figure.of(ues) for figure in _FURTHER},
        "worst_miss_ratio": ues.worst_miss_ratio,
    }


def interval(values: Sequence[float], tests: int = 1) -> tuple[float, float]:
    """The mean, and the half-width of its 95 % Student's t interval: NaN for one value.

    As one of several `tests`, it is widened by Bonferroni's rule, so that all hold together.
    """
    if len(values) < 2:
        return float(np.mean(values)), math.nan
    factor = scipy.special.stdtrit(len(values) - 1, 1 - 0.025 / tests)
    return float(np.mean(values)), float(factor * np.std(values, ddof=1) / math.sqrt(len(values)))
