"""How well one UE process could be reached: its round trips, its late answers and its outages."""

from collections import deque
from dataclasses import dataclass

from basestation.statistics.histogram import TimeHistogram

# A process that is further behind than this many messages is timed on the latest of them.
_MAX_TIMED = 4_096


@dataclass(slots=True)
class Outage:
    first_slot: int
    # The slot at which the process returned or was replaced. None if neither has happened.
    end_slot: int | None = None

    def slots(self, present_slot: int) -> int:
        return (present_slot if self.end_slot is None else self.end_slot) - self.first_slot


class ProcessLog:
    def __init__(self, host: str, ids: range) -> None:
        self.host, self.ids = host, ids
        # From a message of the signalling scheme to its answer, so with the process's own work.
        self.round_trips = TimeHistogram()
        self.late = 0
        self.outages: list[Outage] = []
        self._asked: deque[tuple[int, float]] = deque(maxlen=_MAX_TIMED)  # slots and times

    def note_question(self, slot: int, now: float) -> None:
        self._asked.append((slot, now))

    def note_answer(self, slot: int, now: float) -> float:
        """Gives the round trip in ms, or 0 if it is not known."""
        while self._asked and self._asked[0][0] <= slot:
            asked_slot, asked_at = self._asked.popleft()
            if asked_slot == slot:
                round_trip_ms = (now - asked_at) * 1e3
                self.round_trips.add(round_trip_ms)
                return round_trip_ms
        return 0.0

    def note_connection(self) -> None:
        """What was asked on an earlier connection is not answered on this one."""
        self._asked.clear()

    def begin_outage(self, slot: int) -> None:
        self.outages.append(Outage(slot))

    def end_outage(self, slot: int) -> None:
        if self.outages and self.outages[-1].end_slot is None:
            self.outages[-1].end_slot = slot

    def slots_lost(self, present_slot: int) -> int:
        return sum(outage.slots(present_slot) for outage in self.outages)
