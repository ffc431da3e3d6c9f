"""Counts one UE's late packets. A packet is judged by the budget that held when it arrived."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from itertools import pairwise, takewhile

from protocol.messages import MILLION, FateName

# A packet's *strain* is the share of its budget that it has used, to this power. It is 1 if late.
STRAIN_EXPONENT = 4
# A queue's packets, the oldest first. Each starts with its arrival slot.
Waiting = deque[tuple[int, int]]


class Lateness:
    """A packet is late once its delay passes its budget, or if it is dropped.

    `offered` is the queue's count of the packets that have arrived or were dropped.
    """

    def __init__(self) -> None:
        # The slots at which budgets start, and the budget before the first of them and after each.
        self._start_slots: list[int] = []
        self._budgets_slots = [math.inf]
        # For each budget: the packets that were offered before it, and its `within` in millionths.
        self._offered_before: list[int] = []
        self._withins: list[int] = []
        self.late_and_gone, self.strain_of_gone = 0, 0.0

    def start_budget(self, slot: int, budget_slots: int, within: float, offered: int) -> None:
        self._start_slots.append(slot)
        self._budgets_slots.append(budget_slots)
        self._offered_before.append(offered)
        self._withins.append(round(within * MILLION))

    def budget_slots(self, arrival_slot: int) -> float:
        return self._budgets_slots[bisect_right(self._start_slots, arrival_slot)]

    def note_fate(self, arrival_slot: int, fragments: int, delay: int, fate: FateName) -> None:
        used = math.inf if fate == "dropped" else delay / self.budget_slots(arrival_slot)
        self.late_and_gone += used > 1
        self.strain_of_gone += min(used, 1) ** STRAIN_EXPONENT

    def strain(self, waiting: Waiting, slots_done: int) -> float:
        """Summed over the packets that are gone, and those that wait."""
        longest = max(self._budgets_slots[1:])
        young = takewhile(lambda each: slots_done - each[0] <= longest, reversed(waiting))
        used = ((slots_done - slot) / self.budget_slots(slot) for slot, _ in young)
        of_those_in_time = sum(share**STRAIN_EXPONENT for share in used if share <= 1)
        return self.strain_of_gone + self.late_among(waiting, slots_done) + of_those_in_time

    def late_among(self, waiting: Waiting, slots_done: int) -> int:
        late, spans = 0, pairwise([*self._start_slots, math.inf])
        for (start, stop), budget_slots in zip(spans, self._budgets_slots[1:], strict=True):
            late_before = max(min(stop, slots_done - budget_slots), start)
            late += bisect_left(waiting, (late_before, 0)) - bisect_left(waiting, (start, 0))
        return late

    def packets(self, offered: int) -> int:
        """Those that were offered under a budget."""
        return offered - self._offered_before[0]

    def within_millionths(self, offered: int) -> int:
        """Summed over those packets."""
        spans = zip(self._offered_before, [*self._offered_before[1:], offered], strict=True)
        return sum(
            (stop - start) * w for (start, stop), w in zip(spans, self._withins, strict=True)
        )
