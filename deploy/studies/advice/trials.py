"""Runs a scenario with one remedy after another, until one meets every target."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from deploy.results.diagnosis.result import Result
from deploy.scenario.config import Config
from deploy.studies.advice.remedies import Remedy
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.task import Outcome


class Trial(NamedTuple):
    remedy: Remedy
    outcome: Outcome

    @property
    def works(self) -> bool:
        return isinstance(self.outcome, Result) and self.outcome.summary.cell.meets_all

    @property
    def miss(self) -> float:
        outcome = self.outcome
        return outcome.summary.cell.worst_miss_ratio if isinstance(outcome, Result) else math.inf


class Trials:
    """`jobs` remedies run at once. Which one is found does not depend on that number."""

    def __init__(
        self, runner: Runner, jobs: int, base: Config, show: Callable[[Trial], None]
    ) -> None:
        self._runner, self._jobs, self._base, self._show = runner, jobs, base, show
        self.made: list[Remedy] = []

    def first_that_works(self, remedies: Iterable[Remedy]) -> Trial | None:
        waiting = list(remedies)
        for place, remedy in enumerate(waiting):
            beside = [] if place % self._jobs else waiting[place + 1 : place + self._jobs]
            if (trial := self.make(remedy, *beside)).works:
                return trial
        return None

    def make(self, remedy: Remedy, *beside: Remedy) -> Trial:
        """The runner keeps the runs of the other remedies, which may be asked for next."""
        requests = [Request(self._base, each) for each in (remedy, *beside)]
        trial = Trial(remedy, self._runner.run(requests, title=None)[0])
        if remedy not in self.made:
            self.made.append(remedy)
            self._show(trial)
        return trial
