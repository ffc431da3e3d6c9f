"""A study: points, each tuned and then run on several seeds. Each command is a preset of one."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from deploy.results.diagnosis.result import Result
from deploy.results.output import say
from deploy.scenario.config import Config
from deploy.scenario.prepare import prepare
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.table import Row, interval_column
from deploy.studies.engine.task import Failure, Outcome
from deploy.studies.tuning.axes import is_baseline
from deploy.studies.tuning.search import Tuned, Tuning, tune, tuning_for
from protocol.errors import RunError
from protocol.figures import Place, shown_in
from protocol.summary import GroupResult, Summary

# The columns that are means over the seeds, each with an interval.
MEANS = list(
    dict.fromkeys(
        ["delay_mean_ms", "power_mean_w", "power_adjusted_w", "power_signalling_w"]
        + [figure.name for figure in shown_in(Place.STUDY)]
        + ["satisfied_share"]
    )
)
_TUNING_LABELS = {"none": "untuned", "quick": "quick", "full": "tuned"}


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

    def tuning_label(self, tuning: Tuning) -> str | None:
        """None for a scheduler with nothing to tune."""
        cell = self.config.scenario.cell
        is_tunable = self.tuned.setting or is_baseline(cell)
        return _TUNING_LABELS[tuning_for(cell, tuning)] if is_tunable else None

    def runs(self, group: str | None = None) -> list[GroupResult]:
        """The figures of a group, or of the cell, on each seed."""
        summaries = [result.summary for result in self.results]
        return [summary.groups[group] if group else summary.cell for summary in summaries]

    def over_seeds(self, group: str | None = None) -> Row:
        runs = self.runs(group)
        return {
            "runs": len(runs),
            **means_over([row_of(run) for run in runs], MEANS),
            "targets_met": sum(run.targets_met for run in runs),
            "targets": sum(run.targets for run in runs),
            "worst_delay_ratio": max(run.worst_delay_ratio for run in runs),
            "worst_within_share": np.fmin.reduce([run.worst_within_share for run in runs]).item(),
            "worst_miss_ratio": max(run.worst_miss_ratio for run in runs),
            "notes": [note for result in self.results for note in result.notes],
        }


class Study(NamedTuple):
    runner: Runner
    seeds: int
    # If it is given, it makes the runs that are reported, and `runner` only those of the tuner.
    daemons: Runner | None = None

    def measure(
        self, points: Sequence[Point], tuning: Tuning = "none", title: str = ""
    ) -> list[Measurement]:
        """The seeds count up from each scenario's own. Tuning uses those that follow."""
        configs = [point.config.with_random_starts() for point in points]
        found = tune(configs, self.seeds, self.runner, tuning)
        requests = [
            Request(config, {**tuned.setting, "seed": config.scenario.seed + number})
            for (_, config), tuned in zip(points, found, strict=True)
            for number in range(self.seeds)
        ]
        outcomes = iter((self.daemons or self.runner).run(requests, title))
        return [
            Measurement(*point, tuned, list(islice(outcomes, self.seeds)))
            for point, tuned in zip(points, found, strict=True)
        ]


def check_points(base: Config, points: Iterable[Point]) -> None:
    """Before any run. An option that only some of the points' schedulers take is no fault."""
    for note in prepare(base.without_options_for([point.config for point in points])).notes:
        say(note.sentence())


def row_of(ues: GroupResult) -> Row:
    """Of one run."""
    return {
        "ues": ues.ues,
        "targets_met": ues.targets_met,
        "targets": ues.targets,
        **{name: getattr(ues, name) for name in MEANS},
        "worst_delay_ratio": ues.worst_delay_ratio,
        "worst_within_share": ues.worst_within_share,
        "worst_miss_ratio": ues.worst_miss_ratio,
    }


def means_over(runs: Sequence[Row], columns: Sequence[str]) -> Row:
    """Each column's mean, and then its interval."""
    row: Row = {}
    for column in columns:
        values = [math.nan if run[column] is None else run[column] for run in runs]
        row[column], row[interval_column(column)] = interval(values)
    return row


def interval(values: Sequence[float], tests: int = 1) -> tuple[float, float]:
    """The mean, and the half-width of its 95 % Student's t interval: NaN for one value.

    As one of several `tests`, it is widened by Bonferroni's rule, so that all hold together.
    """
    if len(values) < 2:
        return float(np.mean(values)), math.nan
    if np.ptp(values) == 0:  # rounding would leave a spread
        return float(values[0]), 0.0
    factor = scipy.special.stdtrit(len(values) - 1, 1 - 0.025 / tests)
    return float(np.mean(values)), float(factor * np.std(values, ddof=1) / math.sqrt(len(values)))
