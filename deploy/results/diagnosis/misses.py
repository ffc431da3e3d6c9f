"""Says of each missed target what was measured, and what a bound proves. It guesses at no cause."""

import shlex
from pathlib import Path

import numpy as np

from basestation.station import Station
from basestation.statistics.verdicts import MET_WITHIN, Verdict
from deploy.scenario.bounds.least_delay import least_delay_slots, turns_needed
from deploy.scenario.notes import Note, NoteWithAdvice
from protocol.arrays import Bools, Floats
from protocol.scenario import Group
from protocol.text import as_argument, id_ranges

# So many groups get a note of each kind, and a bound is found for a run of up to so many slots.
_MAX_GROUPS, _MAX_SLOTS = 4, 1_000_000


class DelayMissed(Note, frozen=True):
    """The figures are those of the group's UE with the longest delay."""

    group: str
    ues: tuple[int, ...]
    worst_ue: int
    delay_ms: float
    target_ms: float
    slots_lost: int
    least_ms: float | None  # if a bound puts the target out of reach

    def sentence(self) -> str:
        text = (
            f"UE {id_ranges(self.ues)} missed the delay target of {self.target_ms:g} ms by more "
            f"than {MET_WITHIN - 1:.0%}. The worst, UE {self.worst_ue}, had {self.delay_ms:,.1f} ms"
        )
        text += f", and was lost for {self.slots_lost:,} slots." if self.slots_lost else "."
        if self.least_ms:
            text += (
                f" Alone in the cell and always at its highest rate, it would have "
                f"{self.least_ms:,.1f} ms, so no scheduler can meet its target."
            )
        return text


class LossMissed(Note, frozen=True):
    group: str
    ues: tuple[int, ...]
    worst_ue: int
    share: float
    target: float

    def sentence(self) -> str:
        return (
            f"UE {id_ranges(self.ues)} missed the loss target of {100 * self.target:g}%. "
            f"The worst, UE {self.worst_ue}, dropped {self.share:.2%} of its packets."
        )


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


Miss = DelayMissed | LossMissed | MoreGroupsMissed | MostlyUnsent | TooManyUes | Advise


def explain_misses(station: Station, record: Path | None) -> list[Miss]:
    statistics, verdicts = station.statistics, station.statistics.verdicts
    is_missed, is_unsent = verdicts == Verdict.MISSED, verdicts == Verdict.MOSTLY_UNSENT
    if not (is_missed | is_unsent).any():
        return []
    lateness = np.nan_to_num(statistics.reported.mean_delays_ms / statistics.targets_ms)
    loss_shares = statistics.reported.loss_shares
    late = _worst_groups(station, is_missed & (lateness > MET_WITHIN), lateness)
    lossy = _worst_groups(station, is_missed & (loss_shares > statistics.loss_targets), loss_shares)

    notes: list[Miss] = [_delay_missed(station, *each) for each in late]
    for group, ues, worst in lossy:
        notes.append(LossMissed(str(group.name), ues, worst, float(loss_shares[worst]), group.loss))
    named = {ue for _, ues, _ in late + lossy for ue in ues}
    if others := tuple(ue for ue in np.flatnonzero(is_missed).tolist() if ue not in named):
        notes.append(MoreGroupsMissed(others))
    if is_unsent.any():
        notes.append(MostlyUnsent(tuple(np.flatnonzero(is_unsent).tolist())))
    if late and (turns := turns_needed(station.job.scenario, MET_WITHIN)) > 1:
        notes.append(TooManyUes(turns))
    return [*notes, Advise(as_argument(str(record)) if record else None)]


def _worst_groups(
    station: Station, is_missed: Bools, figures: Floats
) -> list[tuple[Group, tuple[int, ...], int]]:
    """Each with its UEs that missed and the worst of those, beginning with the highest figure."""
    groups = [
        (group, ues, max(ues, key=figures.item))
        for ids, group in station.job.scenario.numbered_groups()
        if (ues := tuple(ue for ue in ids if is_missed[ue]))
    ]
    return sorted(groups, key=lambda each: -figures[each[2]])[:_MAX_GROUPS]


def _delay_missed(station: Station, group: Group, ues: tuple[int, ...], worst: int) -> DelayMissed:
    statistics = station.statistics
    least_ms = 0.0
    # The bound is for a UE that sends every packet that the seed gives it.
    has_every_packet = not (
        group.buffer_packets or group.is_live or statistics.inferred.partial[worst]
    )
    if has_every_packet and statistics.slots <= _MAX_SLOTS:
        least_slots = least_delay_slots(station.job, worst, statistics.slots)
        least_ms = least_slots * station.job.scenario.cell.slot_ms
    return DelayMissed(
        group=str(group.name),
        ues=ues,
        worst_ue=worst,
        delay_ms=float(statistics.reported.mean_delays_ms[worst]),
        target_ms=group.delay_ms,
        slots_lost=int(statistics.slots_lost[worst]),
        least_ms=least_ms if least_ms > MET_WITHIN * group.delay_ms else None,
    )
