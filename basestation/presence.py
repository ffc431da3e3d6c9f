"""Which UEs are in the cell, and for how many slots each has been.

A UE is *wanted* if the scenario, its presence file or a user has put it in the cell. It is
*present* if it is wanted and, in an open cell, a process has joined for it.
"""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np

from basestation.job import Job, Move
from protocol.arrays import Bools, Ints
from protocol.scenario import NEVER


class Presence:
    """`on_moves` is told what a replay needs beyond the scenario's own `present` keys."""

    def __init__(self, job: Job, on_moves: Callable[[list[Move]], None]) -> None:
        ues, self._on_moves = job.scenario.ues, on_moves
        # Yet to come, in order: each slot of the scenario at which a group gets other UEs, with the
        # group's ids and those UEs, and then the rows of the presence file.
        steps = [
            (slot, ids, places)
            for ids, group in job.scenario.numbered_groups()
            for slot, places in group.presences
        ]
        self._steps = deque(sorted(steps, key=lambda step: step[0]))
        self._moves = deque(job.moves)
        self._requests: list[tuple[range, Sequence[int]]] = []  # a user's, for the next slot
        self.is_wanted, self.is_present = np.zeros((2, ues), bool)
        self.has_process = np.full(ues, not job.is_open)
        # The slot of each UE's latest join or leave, and its slots in the cell before that one.
        self.latest_move_slots = np.full(ues, -1)
        self._earlier_slots, self._earlier_warmup_slots = np.zeros((2, ues), np.int64)
        self._warmup_slots = job.scenario.warmup_slots
        self.is_open = job.is_open
        self.count = 0  # of those that are present

    @property
    def next_planned_slot(self) -> int:
        step_slot = self._steps[0][0] if self._steps else NEVER
        return min(step_slot, self._moves[0].slot if self._moves else NEVER)

    def is_ever_unwanted(self, ids: range) -> bool:
        """Whether any of these UEs is left out now, or is planned to be."""
        has_begun = not (self._steps and self._steps[0][0] == 0)
        return (
            (has_begun and not self.is_wanted[ids.start : ids.stop].all())
            or any(move.ue in ids and not move.is_join for move in self._moves)
            or any(
                not {*range(max(ids.start, own.start), min(ids.stop, own.stop))}
                <= {own.start + place for place in places}
                for _, own, places in self._steps
                if len(places) < len(own)
            )
        )

    def wanted_next(self, slot: int) -> Bools:
        """As the plans and the requests will leave them in this slot, which is the next."""
        is_wanted = self.is_wanted.copy()
        for _, ids, places in takewhile(lambda step: step[0] <= slot, self._steps):
            _choose(is_wanted, ids, places)
        for move in takewhile(lambda move: move.slot <= slot, self._moves):
            is_wanted[move.ue] = move.is_join
        for ids, places in self._requests:
            _choose(is_wanted, ids, places)
        return is_wanted

    def request(self, ids: range, places: Sequence[int]) -> None:
        self._requests.append((ids, places))

    def begin_slot(self, slot: int) -> Ints:
        """Make this slot's moves, and give the UEs that join or leave."""
        self.is_wanted = self.wanted_next(slot)
        by_scenario = self.is_present.copy()
        while self._steps and self._steps[0][0] <= slot:
            _choose(by_scenario, *self._steps.popleft()[1:])
        while self._moves and self._moves[0].slot <= slot:
            self._moves.popleft()
        self._requests.clear()
        is_present = self.is_wanted & self.has_process
        unplanned = np.flatnonzero(is_present != by_scenario).tolist()
        self._tell([Move(slot, ue, is_present.item(ue)) for ue in unplanned])
        movers = np.flatnonzero(is_present != self.is_present)
        self._move(movers, slot)
        return movers

    def vacate(self, ids: range, slot: int) -> Ints:
        """The process of these UEs has been gone since this slot. Gives the UEs that leave."""
        self.has_process[ids.start : ids.stop] = False
        movers = ids.start + np.flatnonzero(self.is_present[ids.start : ids.stop])
        self._move(movers, slot)
        self._tell([Move(self.latest_move_slots.item(ue), ue, False) for ue in movers.tolist()])
        return movers

    def slots_present(self, slots_run: Ints) -> Ints:
        return self._earlier_slots + self._this_stay(slots_run)

    def warmup_slots_present(self, slots_run: Ints) -> Ints:
        stops = np.minimum(slots_run, self._warmup_slots)
        return self._earlier_warmup_slots + self._this_stay(stops)

    def _this_stay(self, stops: Ints, ues: Ints | slice = slice(None)) -> Ints:
        """The slots from each present UE's latest join until its stop."""
        slots: Ints = self.is_present[ues] * np.maximum(stops - self.latest_move_slots[ues], 0)
        return slots

    def _move(self, ues: Ints, slot: int) -> None:
        slots = np.maximum(self.latest_move_slots[ues], slot)
        self._earlier_slots[ues] += self._this_stay(slots, ues)
        self._earlier_warmup_slots[ues] += self._this_stay(slots.clip(max=self._warmup_slots), ues)
        self.latest_move_slots[ues] = slots
        self.is_present[ues] = ~self.is_present[ues]
        self.count = int(self.is_present.sum())

    def _tell(self, moves: list[Move]) -> None:
        if moves:
            self._on_moves(moves)


def _choose(is_in: Bools, ids: range, places: Sequence[int]) -> None:
    """Of a group with these ids, only the UEs at `places` are in."""
    is_in[ids.start : ids.stop] = False
    is_in[ids.start + np.array(places, np.intp)] = True
