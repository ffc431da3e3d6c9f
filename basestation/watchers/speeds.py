"""The speeds through which a user steps: 1, 2 and 5 times each power of ten."""

import math

from basestation.station import Station
from protocol.errors import InputError
from protocol.scenario import SHORTEST_SLOT_MS

# The cell is not slowed beyond this, so that it still stops promptly.
_SLOWEST_SLOT_MS = 1_000
_STEPS = [float(f"{digit}e{power}") for power in range(-7, 8) for digit in (1, 2, 5)]


class Speeds:
    def __init__(self, station: Station) -> None:
        self._station = station
        # In lockstep, the speed that the cell had when it was last slowed from running freely.
        self._free_speed = math.inf
        self._freed_at = (0, 0.0)  # the slots and the running time

    def slower(self, now: float) -> None:
        station, speed = self._station, self._station.clock.speed
        slot_ms = station.job.scenario.cell.slot_ms
        if speed == math.inf:
            slots = station.statistics.slots - self._freed_at[0]
            time_s = station.clock.running_s(now) - self._freed_at[1]
            speed = self._free_speed = slots * slot_ms / 1e3 / time_s if slots and time_s else 2.0
        steps = [step for step in _STEPS if slot_ms / _SLOWEST_SLOT_MS <= step < speed]
        if not steps:
            raise InputError("the cell is at its lowest speed; pause it, and run single slots")
        station.set_speed(steps[-1], now)

    def faster(self, now: float) -> None:
        station, speed = self._station, self._station.clock.speed
        fastest = station.job.scenario.cell.slot_ms / SHORTEST_SLOT_MS
        steps = [step for step in _STEPS if speed < step <= min(fastest, self._free_speed)]
        if steps:
            station.set_speed(steps[0], now)
        elif speed < math.inf and not (station.job.paced or station.job.realtime):
            self._freed_at = station.statistics.slots, station.clock.running_s(now)
            station.set_speed(math.inf, now)
        else:
            raise InputError("the cell already runs as fast as it can")
