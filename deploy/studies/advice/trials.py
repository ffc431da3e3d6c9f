"""Runs a scenario with one remedy after another, until one meets every target."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from deploy.results.diagnosis.result import Result
from deploy.scenario.config import Config
from deploy.studies.advice.remedies import Remedy
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.task import Outcome
from protocol.summary import GroupResult


class Trial(NamedTuple):
    remedy: Remedy
    outcome: Outcome
    # The groups that had packets in the unchanged run, and none in this one. They meet nothing.
    silenced: list[str]

    @property
    def cell(self) -> GroupResult | None:
        """None if the trial cannot be judged."""
        if not isinstance(self.outcome, Result) or self.silenced:
            return None
        return self.outcome.summary.cell

    @property
    def works(self) -> bool:
        return self.cell is not None and self.cell.meets_all

    @property
    def miss(self) -> float:
        return self.cell.worst_miss_ratio if self.cell else math.inf


class Trials:
    """`jobs` remedies run at once. Which one is found does not depend on that number.

    The first trial must be the empty remedy, with which the others are compared.
    """

    def __init__(
        self, runner: Runner, jobs: int, base: Config, show: Callable[[Trial], None]
    ) -> None:
        self._runner, self._jobs, self._base, self._show = runner, jobs, base, show
        self.made: list[Remedy] = []
        self._busy_groups: set[str] = set()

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
        outcome = self._runner.run(requests, title=None)[0]
        if not remedy:
            self._busy_groups = _groups_with_packets(outcome)
        trial = Trial(remedy, outcome, sorted(self._busy_groups - _groups_with_packets(outcome)))
        if remedy not in self.made:
            self.made.append(remedy)
            self._show(trial)
        return trial


def _groups_with_packets(outcome: Outcome) -> set[str]:
    groups = outcome.summary.groups if outcome.summary else {}
    return {name for name, group in groups.items() if group.targets}
