"""The order in which remedies are tried: the mildest first."""

from typing import NamedTuple

from basestation.job import Job
from basestation.summary import Summary
from deploy.studies.advice import remedies as kinds
from deploy.studies.advice.remedies import Remedy
from deploy.studies.advice.trials import Trial, Trials
from protocol.errors import RunError


class Advice(NamedTuple):
    """Each is None if nothing that was tried met every target."""

    mildest: Trial | None
    with_own_scheduler: Trial | None


def advise(job: Job, trials: Trials) -> Advice:
    """If the scenario meets its targets as it is, the remedy is empty."""
    schedulers = list(kinds.other_schedulers(job.scenario))
    unchanged = trials.make({}, schedulers)
    if unchanged.works:
        return Advice(unchanged, unchanged)
    summary = unchanged.result.summary
    if "ues" not in summary:
        raise RunError(f"the scenario cannot be run again: {summary['failure']}")

    other = trials.first_that_works(schedulers)
    singles, combined = _changes(job, summary)
    own = trials.first_that_works([*singles, *combined])
    if other or own:
        return Advice(other or own, own)
    nearest = min(map(trials.make, schedulers), key=lambda trial: trial.miss).remedy
    return Advice(trials.first_that_works(nearest | remedy for remedy in combined), None)


def _changes(job: Job, summary: Summary) -> tuple[list[Remedy], list[Remedy]]:
    """Those that keep the scheduler: of one kind each, and then of all kinds together."""
    setup = job.scenario
    steps_by_kind = [
        list(steps)
        for steps in (
            kinds.quicker_reports(setup),
            kinds.wider_margins(setup),
            kinds.longer_buffers(setup, summary),
            kinds.higher_peaks(setup),
            kinds.longer_targets(job, summary),
        )
    ]
    loads = list(kinds.lighter_loads(job))
    singles = [remedy for steps in (*steps_by_kind, loads) for remedy in steps]
    strongest = {key: value for steps in steps_by_kind if steps for key, value in steps[-1].items()}
    combined = [strongest, *(strongest | load for load in loads[1::2])]
    return singles, list(filter(None, combined))
