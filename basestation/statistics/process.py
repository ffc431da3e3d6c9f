"""How well one UE process could be reached: its round trips, its late answers and its outages."""

from dataclasses import dataclass
from typing import NamedTuple

from basestation.statistics.histogram import TimeHistogram
from protocol.summary import ProcessResult


@dataclass(slots=True)
class Outage:
    first_slot: int
    # The slot at which the process returned or was replaced. None if neither has happened.
    end_slot: int | None = None

    def slots(self, present_slot: int) -> int:
        return (present_slot if self.end_slot is None else self.end_slot) - self.first_slot


class Faults(NamedTuple):
    late: int = 0
    outages: int = 0
    slots_lost: int = 0


class ProcessLog:
    def __init__(self, host: str, ids: range, earlier: Faults) -> None:
        """`earlier` are the faults of all processes before it with this host and first UE."""
        self.host, self.ids, self._earlier = host, ids, earlier
        # From a message of the signalling scheme to its answer, so with the process's own work.
        self.round_trips = TimeHistogram()
        self.late = 0
        self.outages: list[Outage] = []

    def begin_outage(self, slot: int) -> None:
        self.outages.append(Outage(slot))

    def end_outage(self, slot: int) -> None:
        if self.outages and self.outages[-1].end_slot is None:
            self.outages[-1].end_slot = slot

    def all_faults(self, present_slot: int) -> Faults:
        """Its own and the earlier ones, so that a restart resets no count."""
        return Faults(
            self._earlier.late + self.late,
            self._earlier.outages + len(self.outages),
            self._earlier.slots_lost + self._slots_lost(present_slot),
        )

    def _slots_lost(self, present_slot: int) -> int:
        return sum(outage.slots(present_slot) for outage in self.outages)

    def result(self, present_slot: int) -> ProcessResult:
        return ProcessResult(
            host=self.host,
            first_id=self.ids.start,
            count=len(self.ids),
            round_trip_ms=self.round_trips.known_quantile_ms(0.5),
            late=self.late,
            slots_lost=self._slots_lost(present_slot),
        )
