"""Each UE's targets as they are now, in arrays that change in place when a target does."""

import numpy as np

from protocol.scenario import Group, Scenario


class PresentTargets:
    """NaN stands for a target that a UE does not have."""

    def __init__(self, setup: Scenario) -> None:
        self._slot_ms = setup.cell.slot_ms
        self.means_ms, self.budgets_ms, self.withins = np.full((3, setup.ues), np.nan)
        # For the policy: the mean target or else the budget, and the budget.
        self.delay_slots, self.budget_slots = np.full((2, setup.ues), np.nan)
        for ids, group in setup.numbered_groups():
            self._set(slice(ids.start, ids.stop), group, 0)
        self.plan(setup, 0)

    def plan(self, setup: Scenario, first_slot: int) -> None:
        """From this slot on, the targets change as this scenario has it."""
        self._changes = [
            (change.slot, slice(ids.start, ids.stop), group)
            for ids, group in setup.numbered_groups()
            for change in group.changes
            if change.slot >= first_slot
        ]
        self._changes.sort(key=lambda change: -change[0])

    def advance(self, slot: int) -> None:
        while self._changes and self._changes[-1][0] <= slot:
            change_slot, ues, group = self._changes.pop()
            self._set(ues, group, change_slot)

    def _set(self, ues: slice, group: Group, slot: int) -> None:
        keys = group.targets_at(slot)
        self.means_ms[ues] = keys.delay_ms or np.nan
        self.delay_slots[ues] = keys.nominal_delay_ms / self._slot_ms
        if budget := keys.budget:
            self.budgets_ms[ues], self.withins[ues] = budget
            self.budget_slots[ues] = budget.slots(self._slot_ms)
