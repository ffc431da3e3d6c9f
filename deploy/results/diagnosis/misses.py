"""Says of each missed target what was measured, and what a bound proves. It guesses at no cause."""

import shlex
from pathlib import Path

from basestation.job import Job
from basestation.station import Station
from deploy.scenario.bounds.least_delay import least_delay_slots, turns_needed
from deploy.scenario.notes import Note, NoteWithAdvice
from protocol.summary import Summary, UeResult
from protocol.targets import DELAY, TARGETS, Target
from protocol.text import as_argument, id_ranges

# So many groups get a note of each kind, and a bound is found for a run of up to so many slots.
_MAX_GROUPS, _MAX_SLOTS = 4, 1_000_000


class TargetMissed(Note, frozen=True):
    """The figures are those of the group's UE that is furthest from this target."""

    target: str
    group: str
    ues: tuple[int, ...]
    worst_ue: int
    measured: float
    limit: float
    slots_lost: int
    least_ms: float | None  # if a bound puts a delay target out of reach

    def sentence(self) -> str:
        limit, outcome = TARGETS[self.target].words(self.measured, self.limit)
        text = (
            f"UE {id_ranges(self.ues)} missed the {self.target} target of {limit}. "
            f"The worst, UE {self.worst_ue}, {outcome}"
        )
        text += f", and was lost for {self.slots_lost:,} slots." if self.slots_lost else "."
        if self.least_ms:
            text += (
                f" Alone in the cell and always at its highest rate, it would have "
                f"{self.least_ms:,.1f} ms, so no scheduler can meet its target."
            )
        return text


class MoreGroupsMissed(Note, frozen=True):
    ues: tuple[int, ...]

    def sentence(self) -> str:
        return f"In other groups, UE {id_ranges(self.ues)} missed a target too."


class MostlyUnsent(Note, frozen=True):
    ues: tuple[int, ...]

    def sentence(self) -> str:
        return (
            f"UE {id_ranges(self.ues)} sent under half of its data. Its delay so far is then no "
            "measure of its delay, and its target does not count as met."
        )


class TooManyUes(Note, frozen=True):
    turns_per_slot: float

    def sentence(self) -> str:
        return (
            f"The delay targets need {self.turns_per_slot:.3g} times as many turns to send as the "
            "cell has, so in the long run no scheduler can meet them all."
        )


class Advise(NoteWithAdvice, frozen=True):
    record: str | None

    def finding(self) -> str:
        return ""

    def advice(self) -> str:
        if self.record is None:
            return "For a remedy, make such a run with --out RECORD, and run: slotbid advise RECORD"
        return f"To find a remedy by trying some, run: slotbid advise {shlex.quote(self.record)}"


Miss = TargetMissed | MoreGroupsMissed | MostlyUnsent | TooManyUes | Advise


def explain_misses(station: Station, summary: Summary, record: Path | None) -> list[Miss]:
    missed = [ue for ue in summary.ues if ue.verdict == "missed"]
    unsent = tuple(ue.id for ue in summary.ues if ue.verdict == "mostly_unsent")
    if not (missed or unsent):
        return []
    by_target = {
        target: _worst_groups(station, summary, missed, target) for target in TARGETS.values()
    }
    notes: list[Miss] = [note for own in by_target.values() for note in own]
    named = {ue for own in by_target.values() for note in own for ue in note.ues}
    if others := tuple(ue.id for ue in missed if ue.id not in named):
        notes.append(MoreGroupsMissed(others))
    if unsent:
        notes.append(MostlyUnsent(unsent))
    if by_target[DELAY] and (turns := turns_needed(station.job.scenario, DELAY.tolerance)) > 1:
        notes.append(TooManyUes(turns))
    return [*notes, Advise(as_argument(str(record)) if record else None)]


def _worst_groups(
    station: Station, summary: Summary, missed: list[UeResult], target: Target
) -> list[TargetMissed]:
    """A note for each of the groups that are furthest from this target, the furthest first."""
    ratios = target.ratios(summary.table.figures)
    groups: dict[str, list[UeResult]] = {}
    for ue in sorted(missed, key=lambda ue: -ratios[ue.id]):
        if target.is_missed(ratios[ue.id]):
            groups.setdefault(ue.group, []).append(ue)
    return [
        TargetMissed(
            target.name,
            worst.group,
            tuple(sorted(ue.id for ue in (worst, *others))),
            worst.id,
            *target.measured_and_limit(worst),
            slots_lost=int(station.statistics.slots_lost[worst.id]),
            least_ms=_out_of_reach_ms(station.job, worst, summary.slots)
            if target is DELAY
            else None,
        )
        for worst, *others in list(groups.values())[:_MAX_GROUPS]
    ]


def _out_of_reach_ms(job: Job, ue: UeResult, slots: int) -> float | None:
    """The bound is for a UE that sends every packet that the seed gives it."""
    group = job.scenario.groups_by_ue[ue.id]
    if group.buffer_packets or group.is_live or ue.partial or slots > _MAX_SLOTS:
        return None
    least_ms = least_delay_slots(job, ue.id, slots) * job.scenario.cell.slot_ms
    return least_ms if DELAY.is_missed(least_ms / group.delay_ms) else None
