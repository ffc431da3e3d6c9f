"""LTE's and NR's signalling: scheduling requests and buffer status reports (BSRs).

The clauses are those of 3GPP TS 38.321, for a UE with one logical channel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from heapq import heappop, heappush

from protocol import messages as m
from protocol.buffer_sizes import BSR_INDICES, BufferSizes
from ue.device import Device
from ue.learners.base import Arrival
from ue.signalling.periodic import Periodic
from ue.timetable import Turnover


@dataclass(slots=True)
class _Status:
    """What one UE keeps between its transmissions."""

    # Its last report less the grants since, as the base station will have it.
    known_queue: int = 0
    # The slots from which each kind of BSR is due. An empty buffer has no regular one.
    periodic_slot: int = 0
    regular_slot: int | None = None
    # Its next turn to request a grant for the regular BSR.
    request_slot: int | None = None


class Bsr(Periodic):
    def __init__(self, welcome: m.Welcome, device: Device) -> None:
        super().__init__(welcome, device)
        self._timers, self._sizes = welcome.cell.bsr_timers, BufferSizes(welcome.cell)
        self._first_id = welcome.parts[0].first_id
        self._statuses = [_Status() for _ in range(device.count)]
        # A heap of request slots and their UEs. A grant makes an entry out of date.
        self._turns: list[tuple[int, int]] = []
        device.on_turnover = self._take_turnover

    def _take_turnover(self, turnover: Turnover, _: object) -> None:
        for ue in turnover.left:
            self._statuses[ue] = _Status()

    def _note_arrivals(self, arrivals: Sequence[Arrival]) -> None:
        for slot, ue, _ in arrivals:
            if self._statuses[ue].regular_slot is None:  # 5.4.5: data for an empty buffer
                self._trigger_regular(ue, slot)

    def _piggybacked_code(self, slot: int, grant: m.PeriodGrant, padding: int) -> int | None:
        ue, fragments = grant.ue, self._device.radio.rates[grant.bid]
        status, queue, code = self._statuses[ue], self._device.queues[ue], None
        status.known_queue = max(status.known_queue - fragments, 0)

        # 5.4.5: a padding, a periodic or a regular BSR, of what is left after this transmission.
        is_regular = status.regular_slot is not None and slot >= status.regular_slot
        if padding or slot >= status.periodic_slot or is_regular:
            index = self._sizes.index(queue.length)
            code, status.known_queue = padding * BSR_INDICES + index, self._sizes.fragments[index]
            status.periodic_slot = slot + self._timers.bsr_period_slots

        # 5.4.5: each grant restarts the retxBSR-Timer. If the base station knows of none of the
        # data, no grant can come, so the UE does not wait for that timer.
        if not queue.length:
            status.regular_slot = status.request_slot = None
        elif status.known_queue:
            self._trigger_regular(ue, slot + self._timers.bsr_retry_slots)
        else:
            self._trigger_regular(ue, slot + 1)
        return code

    def _trigger_regular(self, ue: int, slot: int) -> None:
        """5.4.4: from that slot on, the UE sends a request at each turn until a grant comes."""
        self._statuses[ue].regular_slot = slot
        self._await_turn(ue, slot)

    def _await_turn(self, ue: int, first_slot: int) -> None:
        turn = first_slot + (self._first_id + ue - first_slot) % self._timers.sr_period_slots
        self._statuses[ue].request_slot = turn
        heappush(self._turns, (turn, ue))

    def _standalone_reports(self, slot: int) -> list[m.Report]:
        requests = []
        while self._turns and self._turns[0][0] <= slot:
            turn, ue = heappop(self._turns)
            if self._statuses[ue].request_slot == turn:
                requests.append(ue)
                self._await_turn(ue, slot + 1)
        return [m.Report(ue, 0) for ue in sorted(requests)]
