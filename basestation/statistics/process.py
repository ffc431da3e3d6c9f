"""How well one UE process could be reached: its round trips, its late answers and its outages."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from basestation.statistics.histogram import TimeHistogram
from protocol.summary import ProcessResult

# A process's log keeps its latest outages, and only the totals of earlier ones.
_KEPT_OUTAGES = 100


@dataclass(slots=True)
class Outage:
    first_slot: int
    missing: set[int]  # the UEs that have neither returned nor been given to another process
    returns: list[tuple[int, set[int]]] = field(default_factory=list)  # the others, by slot

    def slots(self, present_slot: int) -> int:
        return (present_slot if self.missing else self.returns[-1][0]) - self.first_slot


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
        self.outages: deque[Outage] = deque()
        self.outage_count = self._forgotten_slots = 0

    def begin_outage(self, slot: int) -> None:
        if len(self.outages) == _KEPT_OUTAGES:
            self._forgotten_slots += self.outages.popleft().slots(slot)
        self.outages.append(Outage(slot, {*self.ids}))
        self.outage_count += 1

    def end_outage(self, ids: range, slot: int) -> None:
        """For those of these UEs that are missing."""
        if self.outages and (ues := self.outages[-1].missing.intersection(ids)):
            self.outages[-1].missing -= ues
            self.outages[-1].returns.append((slot, ues))

    def all_faults(self, present_slot: int) -> Faults:
        """Its own and the earlier ones, so that a restart resets no count."""
        return Faults(
            self._earlier.late + self.late,
            self._earlier.outages + self.outage_count,
            self._earlier.slots_lost + self._slots_lost(present_slot),
        )

    def _slots_lost(self, present_slot: int) -> int:
        return self._forgotten_slots + sum(outage.slots(present_slot) for outage in self.outages)

    def result(self, present_slot: int) -> ProcessResult:
        return ProcessResult(
            host=self.host,
            first_id=self.ids.start,
            count=len(self.ids),
            round_trip_ms=self.round_trips.known_quantile_ms(0.5),
            late=self.late,
            slots_lost=self._slots_lost(present_slot),
        )
