"""Finds what makes a run's figures mean less than they seem to."""

from collections.abc import Iterator

from basestation.station import Station
from deploy.scenario.notes import Note, NoteWithAdvice, Remark
from deploy.scenario.rounding import round_up
from protocol.scenario import MAX_SLOTS, Scenario
from protocol.summary import Summary
from protocol.text import id_ranges

_MAX_OUTAGES = 20
# Of the cell's data, and of any one group's, whose share scatters more.
_TOLERATED_UNSENT_SHARE, _TOLERATED_GROUP_SHARE = 0.02, 0.1
# A backlog varies, so a longer run is advised to be this much longer than its mean would need.
_HEADROOM = 1.5


class BelowFloor(NoteWithAdvice, frozen=True):
    unsent_share: float
    excess_traffic: float

    def finding(self) -> str:
        return (
            "The power is below the floor, which holds for the long run: "
            f"{self.unsent_share:.1%} of the fragments are still queued, and the traffic drawn "
            f"differs from its mean by {self.excess_traffic:+.1%}."
        )

    def advice(self) -> str:
        return "Compare power with the floor only over more --slots."


class MuchUnsent(NoteWithAdvice, frozen=True):
    """`group` has the highest share of its own. It is None if the cell has no other."""

    share: float
    group: str | None
    group_share: float
    slots_needed: int | None  # None under an overload, which no longer run mends

    def finding(self) -> str:
        of_group = f", and {self.group_share:.1%} of those of group {self.group}"
        return (
            f"{self.share:.1%} of the fragments are still queued{of_group if self.group else ''}. "
            "The power leaves out the cost of sending them."
        )

    def advice(self) -> str:
        if self.slots_needed is None:
            return "The load is above the capacity, so a longer run is no remedy."
        return (
            f"If the delays keep to their targets, about --slots {self.slots_needed} brings "
            f"that under {_TOLERATED_UNSENT_SHARE:.0%}."
        )


class ProcessLost(Note, frozen=True):
    ues: tuple[int, ...]
    fragments: int

    def sentence(self) -> str:
        return (
            f"UE {id_ranges(self.ues)} lost a process and its queue, of which {self.fragments} "
            "fragments are known. Those figures are partial."
        )


class Outage(Note, frozen=True):
    host: str
    ues: tuple[int, ...]
    first_slot: int
    slots: int
    has_ended: bool

    def sentence(self) -> str:
        ending = f"returned after {self.slots:,} slots" if self.has_ended else "did not return"
        return (
            f"UE {id_ranges(self.ues)} on {self.host} was lost at slot {self.first_slot:,}, "
            f"and {ending}."
        )


class MoreOutages(Note, frozen=True):
    count: int

    def sentence(self) -> str:
        return f"There were {self.count:,} more outages, which the record's events.jsonl lists."


class PacketsDropped(Note, frozen=True):
    ues: tuple[int, ...]
    packets: int
    share: float

    def sentence(self) -> str:
        return (
            f"UE {id_ranges(self.ues)} dropped {self.packets:,} packets at a full buffer, "
            f"{self.share:.2%} of those offered. Delay and power are those of the other packets."
        )


_SPEED_CHANGED = Remark(
    "A user changed the speed in mid-run, so the slots a second and any lag are no measure of one "
    "setting."
)
Caveat = BelowFloor | MuchUnsent | ProcessLost | Outage | MoreOutages | PacketsDropped | Remark


def find_caveats(station: Station, summary: Summary) -> Iterator[Caveat]:
    """They are quick to find, and hold for a run that is still going too."""
    if not summary.slots:
        return
    cell = summary.cell
    if partial := tuple(ue.id for ue in summary.ues if ue.partial):
        yield ProcessLost(partial, int(cell.fragments_lost))
    elif summary.power_floor_w and summary.power_data_w < summary.power_floor_w:
        excess_traffic = cell.fragments_arrived / station.job.load / summary.slots - 1
        yield BelowFloor(cell.unsent_share, excess_traffic)
    yield from _unsent(summary, station.job.scenario)
    yield from _outages(station)
    if station.events.counts["speed"]:
        yield _SPEED_CHANGED
    if ues := [ue for ue in summary.ues if ue.packets_dropped]:
        dropped = summary.packets_dropped
        offered = dropped + sum(ue.packets_arrived for ue in ues)
        yield PacketsDropped(tuple(ue.id for ue in ues), dropped, dropped / offered)


def _unsent(summary: Summary, setup: Scenario) -> Iterator[Caveat]:
    share, groups = summary.cell.unsent_share, summary.groups.values()
    worst = max(groups, key=lambda group: group.unsent_share)
    if share <= _TOLERATED_UNSENT_SHARE and worst.unsent_share <= _TOLERATED_GROUP_SHARE:
        return
    # By Little's law (3), a group's backlog is the traffic of as many slots as its delay.
    backlog_slots = max(
        max(group.unsent_share * summary.slots, group.delay_target_ms / setup.cell.slot_ms)
        for group in groups
        if group.unsent_share > _TOLERATED_UNSENT_SHARE or group is worst
    )
    slots = min(int(round_up(_HEADROOM * backlog_slots / _TOLERATED_UNSENT_SHARE)), MAX_SLOTS)
    # A bounded buffer keeps the backlog from growing, and a change may end the overload.
    is_steady = not any(group.buffer_packets or group.changes for group in setup.group)
    is_overloaded = is_steady and (summary.capacity_share or 0) >= 1
    name = worst.name if len(groups) > 1 else None
    yield MuchUnsent(share, name, worst.unsent_share, None if is_overloaded else slots)


def _outages(station: Station) -> Iterator[Caveat]:
    """Processes of one host that were lost for the same slots have one outage."""
    ues_by_outage: dict[tuple[int, int, bool, str], list[int]] = {}
    for log in station.registry.logs:
        for each in log.outages:
            slots, has_ended = each.slots(station.statistics.slots), each.end_slot is not None
            ues = ues_by_outage.setdefault((each.first_slot, slots, has_ended, log.host), [])
            ues += log.ids
    outages = sorted(ues_by_outage.items())
    for (first_slot, slots, has_ended, host), ues in outages[:_MAX_OUTAGES]:
        yield Outage(host, tuple(sorted({*ues})), first_slot, slots, has_ended)
    if len(outages) > _MAX_OUTAGES:
        yield MoreOutages(len(outages) - _MAX_OUTAGES)
