"""When a process's UEs join or leave the cell, or get other targets."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from protocol.errors import PeerError
from protocol.messages import Present, Welcome
from protocol.scenario import NEVER
from protocol.ue_settings import UeGroup


class Turnover(NamedTuple):
    """What changes at the start of one slot. UEs are counted from 0 within the process."""

    slot: int
    has_roster: bool  # whether the base station named the UEs that are present
    left: list[int]
    joined: list[int]
    retargeted: list[int]  # UEs that stay, with other targets
    ended_targets: dict[int, UeGroup]  # by UE, whether or not it is present


class Timetable:
    def __init__(self, welcome: Welcome) -> None:
        # Each UE's group, with the targets that are now in force.
        self.groups = [part.group for part in welcome.parts for _ in range(part.count)]
        self.is_present = [True] * len(self.groups)
        # Those that are yet to come, in order: rosters, and each target's slot, UEs and keys.
        self._rosters: deque[Present] = deque()
        self._targets: deque[tuple[int, range, dict[str, float]]] = deque()
        self.next_slot = NEVER
        self.plan_targets(welcome, 0)

    def plan_targets(self, welcome: Welcome, first_slot: int) -> None:
        """From this slot on, the targets are those of this welcome's groups."""
        first_id = welcome.parts[0].first_id
        targets = [
            (slot, range(part.first_id - first_id, part.ids.stop - first_id), keys)
            for part in welcome.parts
            for slot, keys in part.group.target_changes
            if slot >= first_slot
        ]
        self._targets = deque(sorted(targets, key=lambda target: target[0]))
        self._find_next_slot()

    def add_roster(self, roster: Present) -> None:
        """It takes the place of any for the same slot or a later one, which will come again."""
        if not all(a < b for a, b in pairwise([*roster.ues, len(self.is_present)])):
            raise PeerError("out_of_range")
        while self._rosters and self._rosters[-1].slot >= roster.slot:
            self._rosters.pop()
        self._rosters.append(roster)
        self._find_next_slot()

    def new_roster(self, slot: int) -> Sequence[int] | None:
        """The UEs that are present in a slot that is yet to come, if a roster comes by then."""
        return next((each.ues for each in reversed(self._rosters) if each.slot <= slot), None)

    def slots_with_ues(self, slots: range, has_begun: bool) -> int:
        """In how many of these slots, which are yet to come, any UE is present."""
        starts = [(slots.start, has_begun and any(self.is_present))]
        starts += [(each.slot, bool(each.ues)) for each in self._rosters if each.slot in slots]
        spans = pairwise([*starts, (slots.stop, False)])
        return sum(max(stop - start, 0) for (start, has_ues), (stop, _) in spans if has_ues)

    def take(self) -> Turnover:
        """Make the changes of `next_slot`."""
        slot, was_present, old_groups = self.next_slot, [*self.is_present], [*self.groups]
        if has_roster := bool(self._rosters and self._rosters[0].slot == slot):
            named = set(self._rosters.popleft().ues)
            self.is_present[:] = [ue in named for ue in range(len(was_present))]
        while self._targets and self._targets[0][0] == slot:
            _, ues, keys = self._targets.popleft()
            self.groups[ues.start : ues.stop] = [replace(self.groups[ues[0]], **keys)] * len(ues)
        self._find_next_slot()
        pairs = enumerate(zip(old_groups, self.groups, strict=True))
        ended = {ue: old for ue, (old, new) in pairs if old is not new and old != new}
        turnover = Turnover(slot, has_roster, [], [], [], ended)
        for ue, is_present in enumerate(self.is_present):
            if is_present != was_present[ue]:
                (turnover.joined if is_present else turnover.left).append(ue)
            elif is_present and ue in ended:
                turnover.retargeted.append(ue)
        return turnover

    def _find_next_slot(self) -> None:
        roster_slot = self._rosters[0].slot if self._rosters else NEVER
        self.next_slot = min(roster_slot, self._targets[0][0] if self._targets else NEVER)
