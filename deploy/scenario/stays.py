"""When each UE is in the cell, according to a scenario and its presence file."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basestation.job import Job, Move
from basestation.presence import Presence
from deploy.scenario.presence_file import read_moves
from protocol.arrays import Ints
from protocol.errors import InputError
from protocol.scenario import MAX_SLOTS, Scenario


class Stays(NamedTuple):
    """A *stay* is the slots from a UE's join to its next leave. The arrays are over the stays."""

    cell_ues: int
    ues: Ints
    starts: Ints
    stops: Ints

    def of(self, ue: int, slots: int) -> list[range]:
        """One UE's stays within the first `slots`."""
        own = (self.ues == ue) & (self.starts < slots)
        return list(map(range, self.starts[own], np.minimum(self.stops[own], slots)))

    def slots_present(self, slots: int) -> Ints:
        """Of each UE, within the first `slots`."""
        lengths = np.maximum(np.minimum(self.stops, slots) - self.starts, 0)
        return np.bincount(self.ues, lengths, self.cell_ues).astype(np.int64)

    def head_counts(self, slots: int) -> tuple[Ints, Ints]:
        """The slots at which UEs move, between 0 and `slots`, and the UEs present between those."""
        edges = np.unique(np.minimum([0, *self.starts, *self.stops, slots], slots))
        joins, leaves = (np.sort(s).searchsorted(edges[:-1], "right") for s in self[2:])
        return edges, joins - leaves


def planned_stays(setup: Scenario, moves: Sequence[Move]) -> Stays:
    presence = Presence(Job(scenario=setup, moves=tuple(moves)), lambda _: None)
    join_slots: dict[int, int] = {}
    stays = []
    while presence.next_planned_slot < MAX_SLOTS:
        for ue in presence.begin_slot(slot := presence.next_planned_slot).tolist():
            if ue in join_slots:
                stays.append((ue, join_slots.pop(ue), slot))
            else:
                join_slots[ue] = slot
    stays += [(ue, slot, MAX_SLOTS) for ue, slot in join_slots.items()]
    return Stays(setup.ues, *np.array(stays, np.int64).reshape(-1, 3).T)


def groups_with_ues(setup: Scenario) -> list[int]:
    """The numbers of the groups that have a UE in the cell at some time."""
    slots = planned_stays(setup, read_moves(setup)).slots_present(setup.slots or MAX_SLOTS)
    return [n for n, (ids, _) in enumerate(setup.numbered_groups()) if slots[ids].any()]


def require_ues(setup: Scenario) -> None:
    if not groups_with_ues(setup):
        remedy = "add a join to the presence file" if setup.presence_file else "raise group.present"
        raise InputError(f"no UE is ever in the cell, so there is nothing to measure; {remedy}")
    if 0 < setup.warmup_slots < (slots := setup.slots or MAX_SLOTS):
        stays = planned_stays(setup, read_moves(setup))
        if stays.slots_present(slots).sum() == stays.slots_present(setup.warmup_slots).sum():
            raise InputError(
                "no UE is in the cell after the warm-up, so there is nothing to measure; "
                "lower warmup_slots"
            )
