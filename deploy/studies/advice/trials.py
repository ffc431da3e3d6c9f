"""Runs a scenario with one remedy after another, until one meets every target."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from basestation.summary import miss_ratio
from deploy.results.diagnosis.result import Result
from deploy.scenario.config import Config
from deploy.scenario.prepare import prepare
from deploy.studies.advice.remedies import Remedy
from deploy.studies.batch.point import encode_point, failed
from deploy.studies.batch.workers import Task, run_locally
from protocol.errors import InputError


class Trial(NamedTuple):
    remedy: Remedy
    result: Result

    @property
    def works(self) -> bool:
        summary = self.result.summary
        return not summary["failure"] and summary["targets"] == summary["targets_met"]

    @property
    def miss(self) -> float:
        summary = self.result.summary
        return float("inf") if summary["failure"] else max(map(miss_ratio, summary["ues"]))


class Trials:
    """`jobs` remedies run at once. Which one is found does not depend on that number."""

    def __init__(self, base: Config, jobs: int, show: Callable[[Trial], None]) -> None:
        self._base, self._jobs, self._show = base, jobs, show
        self._results: dict[str, Result] = {}
        self.made: list[Trial] = []

    def first_that_works(self, remedies: Iterable[Remedy]) -> Trial | None:
        waiting = list({repr(remedy): remedy for remedy in remedies}.values())
        for place, remedy in enumerate(waiting):
            if (trial := self.make(remedy, waiting[place + 1 :])).works:
                return trial
        return None

    def make(self, remedy: Remedy, following: Sequence[Remedy] = ()) -> Trial:
        """The remedies that follow are run beside it, as far as there are cores."""
        if earlier := [trial for trial in self.made if trial.remedy == remedy]:
            return earlier[0]
        trial = Trial(remedy, self._result(remedy, following))
        self.made.append(trial)
        self._show(trial)
        return trial

    def _result(self, remedy: Remedy, following: Sequence[Remedy]) -> Result:
        if repr(remedy) not in self._results:
            new = [each for each in (remedy, *following) if repr(each) not in self._results]
            tasks = filter(None, map(self._task, new[: self._jobs]))
            run_locally(tasks, self._jobs, self._results.__setitem__)
        return self._results[repr(remedy)]

    def _task(self, remedy: Remedy) -> Task | None:
        """None for a remedy that takes a key past its limit."""
        try:
            job, notes = prepare(self._base.set(remedy))
        except InputError as error:
            self._results[repr(remedy)] = failed(str(error))
            return None
        return repr(remedy), encode_point(job, notes), self._base.plugins
