"""The windows of running means, each of which begins when its UE joins the cell."""

import numpy as np

from protocol.arrays import Floats


class Windows:
    """Each grows by one slot at a time, up to `max_slots`."""

    def __init__(self, ues: int, max_slots: float) -> None:
        self._max_slots, self._slots = max(max_slots, 1), 0
        self._first_slots = np.zeros(ues)
        self._unequal_until = 0.0

    def restart(self, ue: int) -> None:
        self._first_slots[ue] = self._slots
        self._unequal_until = self._slots + self._max_slots

    def step(self) -> Floats | float:
        """Gives their lengths with one more slot: as one number, while all are equal."""
        self._slots += 1
        if self._slots < self._unequal_until:
            return np.minimum(self._slots - self._first_slots, self._max_slots)
        return min(self._slots, self._max_slots)
