"""Puts a user's change of some groups into the scenario of a running cell."""

from msgspec import Struct
from msgspec.structs import asdict, replace

from basestation.job import CAPACITY, Bounds, Job
from protocol.errors import InputError
from protocol.scenario import MAX_CHANGES, Change, Group, Samples, Scenario

CHANGES_IN_MID_RUN = "it changes in mid-run"
_KEPT_PERIODS = 1_000


class Plan(Struct, frozen=True, kw_only=True):
    """A change that has been checked. Its slot may yet move."""

    changes: dict[int, Change]  # by the group's number
    # Likewise the UEs that are wanted, which the scenario does not hold, and the ids that so move.
    present: dict[int, tuple[int, ...]] = {}
    movers: list[int] = []
    traces: dict[str, Samples]  # all of the run's, and those that the change needs
    text: str
    bounds: Bounds  # of a cell that is, and stays, as the change leaves it


def changed_job(job: Job, plan: Plan, slot: int) -> Job:
    """The bounds of the whole run no longer hold, and are left to be found again."""
    earlier = [start for start in job.periods if start < slot][-_KEPT_PERIODS:]
    periods = {start: job.periods[start] for start in earlier}
    periods[slot] = plan.bounds
    periods |= {start: Bounds() for start in job.scenario.change_slots if start > slot}
    bounds = Bounds(no_floor_reason=plan.bounds.no_floor_reason or CHANGES_IN_MID_RUN)
    setup = changed_scenario(job.scenario, plan.changes, slot)
    job = replace(job, notes=tuple(note for note in job.notes if note.topic != CAPACITY))
    return replace(job, scenario=setup, traces=plan.traces, bounds=bounds, periods=periods)


def changed_scenario(setup: Scenario, changes: dict[int, Change], slot: int) -> Scenario:
    if slot >= setup.slots:
        raise InputError("the run has no slot left; make the change earlier, or raise --slots")
    groups = [
        _changed_group(group, changes[number], slot) if number in changes else group
        for number, group in enumerate(setup.group)
    ]
    return replace(setup, group=tuple(groups))


def _changed_group(group: Group, new: Change, slot: int) -> Group:
    """Two changes at one slot become one."""
    by_slot = {change.slot: change for change in group.changes}
    earlier = by_slot.get(slot, Change(slot=slot))
    keys = {key: value for key, value in asdict(new).items() if value is not None}
    by_slot[slot] = replace(earlier, **keys | {"slot": slot})
    if len(by_slot) > MAX_CHANGES:
        raise InputError(
            f"group {group.name} has {MAX_CHANGES} changes, the most that a scenario holds; "
            "start another run"
        )
    return replace(group, changes=tuple(by_slot[start] for start in sorted(by_slot)))
