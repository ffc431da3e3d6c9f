"""Finds what makes a run's figures mean less than they seem to."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from basestation.job import Job
from basestation.station import Station
from deploy.scenario.rounding import round_up
from protocol.notes import Note
from protocol.scenario import MAX_SLOTS, Group
from protocol.summary import GroupResult, Summary
from protocol.text import id_ranges

_MAX_OUTAGES = 20
# Of the cell's data, and of any one group's, whose share scatters more.
_TOLERATED_UNSENT_SHARE, _TOLERATED_GROUP_SHARE = 0.02, 0.1
# A backlog varies, so a longer run is advised to be this much longer than its mean would need.
_HEADROOM = 1.5
BELOW_FLOOR, TOO_FEW_PACKETS = "below the floor", "too few packets"


def find_caveats(station: Station, summary: Summary) -> Iterator[Note]:
    """They are quick to find, and hold for a run that is still going too."""
    if not summary.slots:
        return
    cell, warmup_slots = summary.cell, station.job.scenario.warmup_slots
    if warmup_slots and not summary.warmup_slots:
        yield Note(
            f"No slot with a UE ran after the warm-up of {warmup_slots:,} slots, so power and "
            "delay include the warm-up."
        )
    if partial := [ue.id for ue in summary.ues if ue.partial and ue.slots_present]:
        yield Note(
            f"UE {id_ranges(partial)} lost a process and its queue, of which "
            f"{cell.fragments_lost:.0f} fragments are known. Those figures are partial."
        )
    elif summary.power_floor_w and summary.power_data_w < summary.power_floor_w:
        arrived = cell.fragments_arrived - cell.warmup_fragments_arrived
        mean_arrived = station.job.bounds.load * (summary.slots - summary.warmup_slots)
        yield Note(
            f"The power is below the floor, which holds for the long run: {_unsent_words(summary)}"
            f", and the traffic drawn differs from its mean by {arrived / mean_arrived - 1:+.1%}.",
            "Compare power with the floor only over more --slots.",
            topic=BELOW_FLOOR,
        )
    yield from _unsent(summary, station.job)
    yield from _changed_targets(summary, station.job)
    yield from _too_few_packets(summary)
    yield from _outages(station, summary)
    if station.events.counts["speed"]:
        yield Note(
            "A user changed the speed in mid-run, so the slots a second and any lag are no measure "
            "of one setting."
        )
    if ues := [ue for ue in summary.ues if ue.packets_dropped]:
        dropped = summary.packets_dropped
        offered = dropped + sum(ue.packets_arrived for ue in ues)
        yield Note(
            f"UE {id_ranges(ue.id for ue in ues)} dropped {dropped:,} packets at a full buffer, "
            f"{dropped / offered:.2%} of those offered. Delay and power are those of the other "
            "packets.",
            topic="dropped",
        )


def _unsent_share(group: GroupResult) -> float:
    """The share of the data whose cost the power leaves out."""
    return group.queue_growth / max(group.fragments_arrived - group.warmup_fragments_arrived, 1)


def _unsent_words(summary: Summary, state: str = "are still queued") -> str:
    share = f"{_unsent_share(summary.cell):.1%} of the fragments"
    if summary.warmup_slots:
        return f"{share} that arrived after the warm-up added to the backlog"
    return f"{share} {state}"


def _unsent(summary: Summary, job: Job) -> Iterator[Note]:
    setup, share, groups = job.scenario, _unsent_share(summary.cell), summary.groups.values()
    worst = max(groups, key=_unsent_share)
    if share <= _TOLERATED_UNSENT_SHARE and _unsent_share(worst) <= _TOLERATED_GROUP_SHARE:
        return
    has_moves = _has_moves(summary, job)
    last_targets_ms = {group.name: group.delay_targets_ms[-1][1] for group in setup.group}

    def backlog_slots_of(group: GroupResult) -> float:
        """By Little's law (3), a backlog is the traffic of as many slots as its delay."""
        target_ms = np.fmax(group.delay_target_ms, last_targets_ms[group.name]).item()
        measured = 0 if has_moves else _unsent_share(group) * (summary.slots - summary.warmup_slots)
        return max(measured, target_ms / setup.cell.slot_ms)

    backlog_slots = max(
        backlog_slots_of(group)
        for group in groups
        if _unsent_share(group) > _TOLERATED_UNSENT_SHARE or group is worst
    )
    slots = int(round_up(_HEADROOM * backlog_slots / _TOLERATED_UNSENT_SHARE))
    slots = min(setup.warmup_slots + slots, MAX_SLOTS)
    # A bounded buffer keeps the backlog from growing, and a change may end the overload.
    is_steady = not any(group.buffer_packets or group.changes for group in setup.group)
    state, remedy = _unsent_words(summary), f"about --slots {slots} brings"
    if has_moves:
        state = _unsent_words(summary, "were still queued when their UE left or the run ended")
        remedy = f"stays in the cell of about {slots:,} slots each bring"
    advice = (
        f"If the delays keep to their targets, {remedy} that under {_TOLERATED_UNSENT_SHARE:.0%}."
    )
    if is_steady and (job.bounds.capacity_share or 0) >= 1:
        advice = "The load is above the capacity, so a longer run is no remedy."
    of_group = f", and {_unsent_share(worst):.1%} of those of group {worst.name}"
    has_others = sum(bool(group.slots_present) for group in groups) > 1
    yield Note(
        f"{state}{of_group if has_others else ''}. The measured power leaves out the cost of "
        "sending them.",
        advice,
        topic=f"unsent in {worst.name}",
    )


def _has_moves(summary: Summary, job: Job) -> bool:
    """Whether any UE has joined or left in mid-run, or would in a longer run."""
    return (
        any(0 < ue.slots_present < summary.slots for ue in summary.ues)
        or any(group.presences[1:] for group in job.scenario.group)
        or bool(job.moves and job.moves[-1].slot >= summary.slots)
    )


def _changed_targets(summary: Summary, job: Job) -> Iterator[Note]:
    def whose(targets_of: Callable[[Group], Sequence[tuple[int, object]]]) -> str:
        return id_ranges(
            ue
            for ids, group in job.scenario.numbered_groups()
            if any(0 < slot < summary.slots for slot, _ in targets_of(group))
            for ue in ids
            if summary.ues[ue].slots_present
        )

    if ues := whose(lambda group: group.mean_targets_ms):
        yield Note(
            f"The delay target of UE {ues} changed, and each packet is judged by "
            "the target that held when it arrived. The target shown is pooled over the packets."
        )
    if ues := whose(lambda group: group.budgets):
        yield Note(
            f"The budget of UE {ues} changed, and each packet is judged by the budget that held "
            "when it arrived, if there was one. The budget shown is the last."
        )


def _too_few_packets(summary: Summary) -> Iterator[Note]:
    """By the rule of three, n packets of which none is late put the late share below 3/n, at a
    confidence of 95 %. A UE's verdict needs at least so many to mean anything."""
    needed = {
        ue.id: math.ceil(round(3 / (1 - ue.within_target), 6))
        for ue in summary.ues
        if ue.within_target < 1 and ue.packets_with_budget
    }
    few = [summary.ues[ue] for ue in needed if summary.ues[ue].packets_with_budget < needed[ue]]
    if not few:
        return
    worst = min(few, key=lambda ue: ue.packets_with_budget / needed[ue.id])
    packets = worst.packets_with_budget
    # Random arrivals scatter by the root of their number, in this run and in the next.
    aim = needed[worst.id] + 3 * math.sqrt(needed[worst.id])
    slots = round_up(summary.slots * aim / max(packets - math.sqrt(packets), packets / 2))
    yield Note(
        f"UE {id_ranges(ue.id for ue in few)} had too few packets to judge a budget. UE {worst.id} "
        f"had {packets:,}, and even with none late it takes {needed[worst.id]:,} to show a share "
        f"of {100 * worst.within_target:g}%.",
        f"About --slots {min(int(slots), MAX_SLOTS)} gives that.",
        topic=TOO_FEW_PACKETS,
    )


def _outages(station: Station, summary: Summary) -> Iterator[Note]:
    """Processes of one host that were lost for the same slots have one outage."""
    ues_by_outage: dict[tuple[int, int, bool, str], list[int]] = {}
    logs, slots_run = station.registry.logs, station.statistics.slots
    for log in logs:
        for each in log.outages:
            ends = [(slot, True, ues) for slot, ues in each.returns]
            for end_slot, has_ended, ids in [*ends, (slots_run, False, each.missing)]:
                if present := [ue for ue in ids if summary.ues[ue].slots_present]:
                    key = (each.first_slot, end_slot - each.first_slot, has_ended, log.host)
                    ues_by_outage.setdefault(key, []).extend(present)
    outages = sorted(ues_by_outage.items())
    for (first_slot, slots, has_ended, host), ues in outages[:_MAX_OUTAGES]:
        ending = f"returned after {slots:,} slots" if has_ended else "did not return"
        yield Note(
            f"UE {id_ranges({*ues})} on {host} was lost at slot {first_slot:,}, and {ending}."
        )
    forgotten = sum(log.outage_count - len(log.outages) for log in logs)
    if more := len(outages[_MAX_OUTAGES:]) + forgotten:
        yield Note(f"There were {more:,} more outages, which the record's events.jsonl lists.")
