"""The order in which remedies are tried: the mildest first."""

from itertools import chain

from basestation.job import Job
from deploy.scenario.stays import require_ues
from deploy.studies.advice import remedies as kinds
from deploy.studies.advice.remedies import Remedy
from deploy.studies.advice.trials import Trial, Trials
from deploy.studies.engine.task import Failure
from protocol.errors import InputError, RunError
from protocol.scenario import MAX_SLOTS
from protocol.summary import Summary


def advise(job: Job, trials: Trials) -> tuple[Trial | None, Trial | None]:
    """The mildest remedy that met every target, and the mildest that keeps the scheduler.

    If the scenario meets its targets as it is, both remedies are empty.
    """
    if job.scenario.slots == MAX_SLOTS:
        raise InputError(
            "that run had no end, and stopped before it had a result; name another record"
        )
    require_ues(job.scenario)
    schedulers = list(kinds.other_schedulers(job.scenario))
    other, unchanged = trials.first_that_works([{}, *schedulers]), trials.make({})
    if unchanged.works:
        return unchanged, unchanged
    if isinstance(outcome := unchanged.outcome, Failure) and not outcome.summary:
        raise RunError(f"the scenario cannot be run again: {outcome.reason}")
    assert outcome.summary

    steps_by_kind, loads = _changes(job, outcome.summary), list(kinds.lighter_loads(job))
    own = trials.first_that_works(chain(*steps_by_kind, loads))
    if own is None:
        helpful = _what_helped(steps_by_kind, unchanged, trials)
        combined = [helpful | load for load in [{}, *loads[1:]]]
        own = trials.first_that_works(combined)
        if not (other or own):
            nearest = min(map(trials.make, schedulers), key=lambda trial: trial.miss).remedy
            other = trials.first_that_works(nearest | remedy for remedy in combined)
    return other or own, own


def _changes(job: Job, summary: Summary) -> list[list[Remedy]]:
    """The steps of each kind of change that keeps the scheduler and the load."""
    setup = job.scenario
    return [
        list(kinds.quicker_reports(setup)),
        list(kinds.wider_margins(setup)),
        list(kinds.longer_buffers(setup, summary)),
        list(kinds.higher_peaks(setup)),
        list(kinds.longer_targets(job, summary)),
    ]


def _what_helped(steps_by_kind: list[list[Remedy]], unchanged: Trial, trials: Trials) -> Remedy:
    """Together, the best step of each kind that came nearer to the targets."""
    helpful: Remedy = {}
    for steps in filter(None, steps_by_kind):
        best = min(map(trials.make, steps), key=lambda trial: trial.miss)
        if best.miss < unchanged.miss:
            helpful |= best.remedy
    return helpful
