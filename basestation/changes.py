"""Puts a user's change of some groups' channel or traffic into the scenario of a running cell."""

from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from basestation.job import Bounds, Job
from protocol.errors import InputError
from protocol.scenario import (
    MAX_CHANGES,
    Change,
    Channel,
    Group,
    Samples,
    Scenario,
    Traffic,
)

CHANGES_IN_MID_RUN = "it changes in mid-run"


class Models(NamedTuple):
    """A group's new channel and traffic. None leaves one as it is."""

    channel: Channel | None
    traffic: Traffic | None


class Plan(Struct, frozen=True, kw_only=True):
    """A change that has been checked, and has no slot yet."""

    models: dict[int, Models]  # by the group's number
    traces: dict[str, Samples]  # all of the run's, and those that the change needs
    text: str
    # Those of a cell that is, and stays, as the change leaves it.
    floor_w: float | None
    no_floor_reason: str | None
    capacity_share: float | None


def changed_job(job: Job, plan: Plan, slot: int) -> Job:
    """The bounds of the whole run no longer hold, and are left to be found again."""
    periods = (
        *(period for period in job.periods if period.slot < slot),
        Bounds(slot, plan.floor_w, plan.capacity_share),
        *(Bounds(planned) for planned in job.scenario.change_slots if planned > slot),
    )
    return replace(
        job,
        scenario=changed_scenario(job.scenario, plan.models, slot),
        traces=plan.traces,
        floor_w=None,
        no_floor_reason=plan.no_floor_reason or CHANGES_IN_MID_RUN,
        capacity_share=None,
        periods=periods,
    )


def changed_scenario(setup: Scenario, models: dict[int, Models], slot: int) -> Scenario:
    if slot >= setup.slots:
        raise InputError("the run has no slot left; make the change earlier, or raise --slots")
    groups = [
        _changed_group(group, models[number], slot) if number in models else group
        for number, group in enumerate(setup.group)
    ]
    return replace(setup, group=tuple(groups))


def _changed_group(group: Group, models: Models, slot: int) -> Group:
    """Two changes at one slot become one."""
    by_slot = {change.slot: change for change in group.changes}
    earlier = by_slot.get(slot, Change(slot=slot))
    by_slot[slot] = Change(
        slot=slot,
        channel=models.channel or earlier.channel,
        traffic=models.traffic or earlier.traffic,
    )
    if len(by_slot) > MAX_CHANGES:
        raise InputError(
            f"group {group.name} has {MAX_CHANGES} changes, the most that a scenario holds; "
            "start another run"
        )
    return replace(group, changes=tuple(by_slot[start] for start in sorted(by_slot)))
