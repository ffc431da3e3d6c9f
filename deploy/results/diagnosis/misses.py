"""Says of each missed target what was measured, and what a bound proves. It guesses at no cause."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from basestation.station import Station
from deploy.scenario.bounds.least_delay import BestCase, least_delay, turns_needed
from deploy.scenario.signalling import can_stand
from deploy.scenario.stays import planned_stays
from protocol.notes import Note
from protocol.summary import Summary, UeResult
from protocol.targets import BUDGET, DELAY, LOSS, TARGETS, Target
from protocol.text import as_argument, id_ranges

# So many groups get a note of each kind, and a bound is found for a run of up to so many slots.
_MAX_GROUPS, _MAX_SLOTS = 4, 1_000_000
_TRY_STANDING = "To run those, add --signalling standing."


def explain_misses(station: Station, summary: Summary, record: Path | None) -> Iterator[Note]:
    missed = [ue for ue in summary.ues if ue.verdict == "missed"]
    unnamed = {ue.id for ue in missed}
    for target in TARGETS.values():
        for ues in _worst_groups(summary, missed, target)[:_MAX_GROUPS]:
            unnamed -= {ue.id for ue in ues}
            yield _missed(station, summary.slots, ues, target)
    if unnamed:
        text = f"In other groups, UE {id_ranges(unnamed)} missed a target too."
        yield Note(text, topic="other misses")
    if unsent := [ue.id for ue in summary.ues if ue.verdict == "mostly_unsent"]:
        yield Note(
            f"UE {id_ranges(unsent)} sent under half of its data. Its delay so far is then no "
            "measure of its delay, and its target does not count as met.",
            topic="mostly unsent",
        )
    is_always_present = summary.table.figures.slots_present == summary.slots
    turns = turns_needed(station.job.scenario, is_always_present, DELAY.tolerance)
    if turns > 1 and _worst_groups(summary, missed, DELAY):
        yield Note(
            f"The delay targets need {turns:.3g} times as many turns to send as the cell has, so "
            "in the long run no scheduler can meet them all."
        )
    if (missed or unsent) and record:
        folder = shlex.quote(as_argument(str(record)))
        yield Note("", f"To find a remedy by trying some, run: slotbid advise {folder}")
    elif missed or unsent:
        advice = "For a remedy, make such a run with --out RECORD, and run: slotbid advise RECORD"
        yield Note("", advice)


def _worst_groups(summary: Summary, missed: list[UeResult], target: Target) -> list[list[UeResult]]:
    """The UEs that missed this target, by group. The furthest from it come first."""
    ratios = target.ratios(summary.table.figures)
    groups: dict[str, list[UeResult]] = {}
    for ue in sorted(missed, key=lambda ue: -ratios[ue.id]):
        if target.is_missed(ratios[ue.id]):
            groups.setdefault(ue.group, []).append(ue)
    return list(groups.values())


def _missed(station: Station, slots: int, ues: list[UeResult], target: Target) -> Note:
    worst = ues[0]
    limit, outcome = target.words(worst)
    missed = f"the {limit}"
    if station.job.scenario.warmup_slots:
        outcome += " over the whole run"
    group = station.job.scenario.groups_by_ue[worst.id]
    if target is BUDGET and any(slot < slots for slot, _ in group.budgets[1:]):
        missed = "a budget that changed"
        outcome += f", where {worst.within_target:.2%} were needed"
    if target is DELAY and worst.delay_target_ms != group.mean_target_ms:  # it is pooled
        missed = f"a delay target that changed, by more than {DELAY.tolerance - 1:.0%}"
        outcome += f" against a pooled target of {worst.delay_target_ms:,.1f} ms"
    logs = (log for log in station.registry.logs if worst.id in log.ids)
    slots_lost = sum(log.result(slots).slots_lost for log in logs)
    text = (
        f"UE {id_ranges(ue.id for ue in ues)} missed {missed}. The worst, UE {worst.id}, {outcome}"
    )
    text += f", and was lost for {slots_lost:,} slots." if slots_lost else "."
    if least := _out_of_reach(station, worst, slots, target):
        text += (
            f" Alone in the cell and always at its highest rate, it would have {least}, "
            "so no scheduler can meet its target."
        )
    elif target is BUDGET and (cannot := _why_bids_fall_short(station)):
        return Note(f"{text} {cannot}", _TRY_STANDING, topic=f"budget missed in {worst.group}")
    return Note(text, topic=f"{target.name} missed in {worst.group}")


def _why_bids_fall_short(station: Station) -> str | None:
    """A baseline is told more than a bid, and under an overload no scheme helps."""
    cell, is_overloaded = station.cell, (station.job.bounds.capacity_share or 0) >= 1
    if cell.settings.scheme.has_reports or cell.policy.learner or is_overloaded:
        return None
    if not can_stand(station.job.scenario):
        return None
    return (
        f"A bid of {cell.radio.bid_bits} bits cannot say how near a packet is to its budget, "
        "as the price in standing bids does."
    )


def _out_of_reach(station: Station, ue: UeResult, slots: int, target: Target) -> str | None:
    """What the UE would have at best, if that too is a miss."""
    if target is LOSS or not (best := _best_case(station, ue, slots)):
        return None
    if target is DELAY:
        return f"{best.mean_ms:,.1f} ms" if DELAY.is_missed(best.mean_ratio) else None
    is_missed = ue.packets_with_budget - best.late_packets < round(
        ue.within_target * ue.packets_with_budget, 9
    )
    return f"{best.late_packets:,} late" if is_missed else None


def _best_case(station: Station, ue: UeResult, slots: int) -> BestCase | None:
    """The bound is for a UE that sends every packet that the seed gives it."""
    job = station.job
    group = job.scenario.groups_by_ue[ue.id]
    if group.buffer_packets or group.is_live or ue.partial or slots > _MAX_SLOTS:
        return None
    stays = [range(slots)]
    if ue.slots_present < slots:
        if job.is_open or station.events.counts["changed"]:  # the job lacks those moves
            return None
        stays = planned_stays(job.scenario, job.moves).of(ue.id, slots)
    return least_delay(job, ue.id, stays)
