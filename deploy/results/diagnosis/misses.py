"""Says of each missed target what was measured, and what a bound proves. It guesses at no cause."""

import shlex
from collections.abc import Iterator
from pathlib import Path

from basestation.station import Station
from deploy.scenario.bounds.least_delay import least_delay, turns_needed
from deploy.scenario.stays import planned_stays
from protocol.notes import Note
from protocol.summary import Summary, UeResult
from protocol.targets import DELAY, TARGETS, Target
from protocol.text import as_argument, id_ranges

# So many groups get a note of each kind, and a bound is found for a run of up to so many slots.
_MAX_GROUPS, _MAX_SLOTS = 4, 1_000_000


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
    limit, outcome = target.words(*target.measured_and_limit(worst))
    missed = f"the {target.name} target of {limit}"
    if station.job.scenario.warmup_slots:
        outcome += " over the whole run"
    first_ms = station.job.scenario.groups_by_ue[worst.id].delay_ms
    if target is DELAY and worst.delay_target_ms != first_ms:  # each UE then has one of its own
        missed = f"a delay target that changed, by more than {DELAY.tolerance - 1:.0%}"
        outcome += f" against a pooled target of {worst.delay_target_ms:,.1f} ms"
    logs = (log for log in station.registry.logs if worst.id in log.ids)
    slots_lost = sum(log.result(slots).slots_lost for log in logs)
    text = (
        f"UE {id_ranges(ue.id for ue in ues)} missed {missed}. The worst, UE {worst.id}, {outcome}"
    )
    text += f", and was lost for {slots_lost:,} slots." if slots_lost else "."
    if target is DELAY and (least_ms := _out_of_reach_ms(station, worst, slots)):
        text += (
            f" Alone in the cell and always at its highest rate, it would have {least_ms:,.1f} ms, "
            "so no scheduler can meet its target."
        )
    return Note(text, topic=f"{target.name} missed in {worst.group}")


def _out_of_reach_ms(station: Station, ue: UeResult, slots: int) -> float | None:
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
    least_ms, ratio = least_delay(job, ue.id, stays)
    return least_ms if DELAY.is_missed(ratio) else None
