"""What the schemes share in which UEs report now and then, and the base station bids for them.

Once in F slots each peer is sent the grants of that period, and answers with its reports. They take
effect d slots after the period's end, and only that slot waits for the answer. So the schedule
depends on F and d, and not on how long an answer took.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from msgspec.structs import replace

from basestation.cell import Transmission
from basestation.peers.registry import Peer
from basestation.signalling.base import Signalling
from protocol import messages as m
from protocol.errors import PeerError
from protocol.scenario import NEVER


class Report(NamedTuple):
    """Reports sort into the order in which they are applied."""

    effective_slot: int
    sent_slot: int
    ue: int
    is_standalone: bool
    code: int
    # The fragments that its UE had been granted in all when it sent the report.
    granted_by_then: int


@dataclass(slots=True)
class _Exchange:
    """What is kept for one peer."""

    # By UE of the peer, the fragments granted in the periods that it has answered.
    confirmed_fragments: list[int]
    unanswered: deque[m.Period] = field(default_factory=deque)
    # The period that is going on: its first slot, which is None before any message, and its grants.
    start_slot: int | None = None
    grants: list[m.PeriodGrant] = field(default_factory=list)
    # The period that the stop message brings. It is the last of `unanswered` until it is answered.
    last_period: m.Period | None = None

    def end_period(self, slot: int) -> m.Period:
        period = m.Period(
            slot, 0 if self.start_slot is None else slot - self.start_slot, self.grants
        )
        self.unanswered.append(period)
        self.start_slot, self.grants = slot, []
        return period


class Periodic(Signalling):
    # A report's code is below this.
    piggybacked_codes: int
    standalone_codes: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._exchanges: dict[Peer, _Exchange] = {}
        self._waiting: list[Report] = []  # a heap
        self._next_period_slot = 0
        # The latest slot that was opened, and the first that is not yet decided.
        self._slot = self._undecided_slot = 0
        self._granted = [0] * len(self.cell.view.bids)  # fragments, to each UE's present process
        # The slot at which each UE last joined the cell. What it reported before that is void.
        self._join_slots = [NEVER] * len(self._granted)
        self._queues_of_winners: dict[int, int] = {}  # known before the latest slot's grants

    @abstractmethod
    def _apply(self, report: Report) -> None:
        """The report takes effect."""

    @abstractmethod
    def _renew(self, ue: int) -> None:
        """After a grant, a report, a loss or a return. A UE that is not attached must bid 0."""

    @abstractmethod
    def _forget(self, ue: int) -> None:
        """The UE has left the cell, or its process is gone. Its queue is no more."""

    @abstractmethod
    def _queue_left(self, ue: int) -> int:
        """The UE's known queue, after every grant so far."""

    def known_queue(self, ue: int) -> int:
        return self._queues_of_winners.get(ue) or self._queue_left(ue)

    @abstractmethod
    def _bid(self) -> None:
        """Give the cell each UE's bid in the open slot."""

    def _padding(self, code: int) -> int:
        """The fragments of padding in the transmission that carried a report."""
        return 0

    def open(self, slot: int, states: bytes, now: float) -> None:
        self._slot = self._undecided_slot = slot
        peers = self.registry.active
        if slot >= self._next_period_slot:  # in real time, the period's last slot may be skipped
            period_slots = self._timing.period_slots
            self._next_period_slot = (slot // period_slots + 1) * period_slots
            for peer in peers:
                exchange = self._exchanges[peer]
                # For a peer that is far behind, the period goes on.
                if len(exchange.unanswered) < self._timing.max_unanswered:
                    self._ask(peer, exchange.end_period(slot), now)
        self.awaited.update(filter(self._is_due, peers))

    def _is_due(self, peer: Peer) -> bool:
        unanswered = self._exchanges[peer].unanswered
        return bool(unanswered) and unanswered[0].slot + self._timing.delay_slots <= self._slot

    def take(self, peer: Peer, answer: m.Reports, now: float) -> None:
        exchange, slot = self._exchanges[peer], answer.slot
        if not exchange.unanswered or slot != exchange.unanswered[0].slot:
            raise PeerError("out_of_range" if slot > peer.asked_slot else "stale")
        period, reports = exchange.unanswered[0], len(answer.piggybacked) + len(answer.standalone)
        if period.grants or reports:
            self._check(peer, period, answer)
            for report in self._read(peer, period, answer):
                heappush(self._waiting, report)
                padding = self._padding(report.code)
                self.log.add(
                    report.sent_slot, report.ue, report.is_standalone, report.code, padding
                )
        exchange.unanswered.popleft()
        # Without deadlines, only a lost process can be too late, and that is an outage.
        is_overdue = slot + self._timing.delay_slots < self._undecided_slot
        is_too_late = is_overdue and self.clock.timeliness is not None
        if is_too_late:
            self.clock.note_late_bids(reports)
        if not self._is_due(peer):
            self.awaited.discard(peer)
        self._note_answer(peer, slot, is_too_late, now)

    def _check(self, peer: Peer, period: m.Period, answer: m.Reports) -> None:
        _check_reports(answer.standalone, len(peer.ids), self.standalone_codes)
        _check_reports(answer.piggybacked, len(period.grants), self.piggybacked_codes)
        for report in answer.piggybacked:
            if self._padding(report.code) > self.cell.radio.rates[period.grants[report.place].bid]:
                raise PeerError("out_of_range")

    def _read(self, peer: Peer, period: m.Period, answer: m.Reports) -> Iterator[Report]:
        """Confirm a period's grants, and give the reports that answer it."""
        effective_slot, first_ue = period.slot + self._timing.delay_slots, peer.ues.start
        granted = self._exchanges[peer].confirmed_fragments
        codes = {report.place: report.code for report in answer.piggybacked}
        for place, grant in enumerate(period.grants):
            granted[grant.ue] += self.cell.radio.rates[grant.bid]
            if place in codes:
                slot, ue = period.first_slot + grant.offset, first_ue + grant.ue
                yield Report(effective_slot, slot, ue, False, codes[place], granted[grant.ue])
        for report in answer.standalone:
            ue = first_ue + report.place
            yield Report(effective_slot, period.slot, ue, True, report.code, granted[report.place])

    def close(self) -> None:
        while self._waiting and self._waiting[0].effective_slot <= self._slot:
            report = heappop(self._waiting)
            if report.sent_slot >= self._join_slots[report.ue]:
                self._apply(report)
                self._renew(report.ue)
        self._bid()
        self._queues_of_winners.clear()
        self._undecided_slot = self._slot + 1

    def grant(self, peer: Peer, transmission: Transmission) -> None:
        exchange, ue, bid = self._exchanges[peer], transmission.ue, transmission.granted
        assert exchange.start_slot is not None  # it has reported
        offset = self._slot - exchange.start_slot
        exchange.grants.append(m.PeriodGrant(offset, ue - peer.ues.start, bid, transmission.state))
        self._queues_of_winners[ue] = self._queue_left(ue)
        self._granted[ue] += self.cell.radio.rates[bid]
        self._renew(ue)

    def attach(self, peer: Peer, welcome: m.Welcome, now: float) -> None:
        exchange = self._exchanges.setdefault(peer, _Exchange([0] * len(peer.ids)))
        self.outbox.add_control(peer.route, welcome)
        for period in exchange.unanswered:
            if period is not exchange.last_period:
                self._ask(peer, period, now)
        self._renew_all(peer)

    def detach(self, peer: Peer) -> None:
        self.awaited.discard(peer)
        self._renew_all(peer)

    def note_moves(self, joined: list[int], left: list[int], slot: int) -> None:
        for ue in joined:
            self._join_slots[ue] = slot
        for ue in left:
            self._join_slots[ue] = NEVER
            self._forget(ue)
            self._renew(ue)

    def _renew_all(self, peer: Peer) -> None:
        for ue in peer.ids:
            self._renew(ue)

    def release(self, peer: Peer) -> list[m.PeriodGrant]:
        exchange = self._exchanges.pop(peer)
        self._waiting = [report for report in self._waiting if report.ue not in peer.ids]
        heapify(self._waiting)
        for ue in peer.ids:
            self._granted[ue] = 0
            self._forget(ue)
            self._renew(ue)
        periods = [(period.first_slot, period.grants) for period in exchange.unanswered]
        return [
            replace(grant, offset=first_slot + grant.offset, ue=peer.ids[grant.ue])
            for first_slot, grants in [*periods, (exchange.start_slot or 0, exchange.grants)]
            for grant in grants
        ]

    def stop(self, peer: Peer, slots: int) -> m.Stop:
        exchange = self._exchanges[peer]
        exchange.last_period = exchange.last_period or exchange.end_period(slots)
        return m.Stop(slots=slots, last_period=exchange.last_period)


def _check_reports(reports: Sequence[m.Report], places: int, codes: int) -> None:
    """There is one report at most for each place, and they come in order."""
    earlier = -1
    for report in reports:
        if not (earlier < report.place < places and report.code < codes):
            raise PeerError("out_of_range")
        earlier = report.place
