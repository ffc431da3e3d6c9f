"""The interface through which the slot loop drives every signalling scheme."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from basestation.cell import Cell, Transmission
from basestation.clocks import Clock
from basestation.peers.outbox import Outbox
from basestation.peers.registry import Peer, Registry
from basestation.statistics.measured import Granted, Measured
from basestation.statistics.report_log import ReportLog
from protocol.codec import ArrayDecoder
from protocol.messages import Stop, Welcome
from protocol.radio import bits_for


class InformationBits(NamedTuple):
    """What a scheme has signalled in the whole cell, apart from its grants."""

    reports: int
    states: int


class Signalling(ABC):
    """In each slot it is told `open`, `take` for each answer, `close`, and `grant` for each winner.

    Its messages and their answers are arrays that start with a slot.
    """

    # An answer from its frame, or a PeerError.
    decode: ArrayDecoder
    # Whether a bid, and so a grant, may be above the UE's true queue.
    has_padding = False
    # The bits that a UE sends beside each bid, for the policy.
    extra_bid_bits = 0

    def __init__(
        self, cell: Cell, registry: Registry, clock: Clock, outbox: Outbox, log: ReportLog
    ) -> None:
        self._cell, self._registry, self._clock, self._outbox = cell, registry, clock, outbox
        self._log = log
        self._answer_slots = cell.settings.report_timing.delay_slots + 1
        # The peers whose answers the open slot still waits for.
        self.awaited: set[Peer] = set()
        # The latest slot that any peer was asked about, and when.
        self.asked_slot, self.asked_at = -1, 0.0

    @abstractmethod
    def open(self, slot: int, states: bytes, now: float) -> None:
        """Send the messages of this slot, and find whose answers it needs."""

    @abstractmethod
    def take(self, peer: Peer, answer: Any, now: float) -> None:
        """An answer that raises PeerError changes nothing."""

    @abstractmethod
    def close(self) -> None:
        """The slot is about to be scheduled, so the cell must now hold its bids."""

    @abstractmethod
    def grant(self, peer: Peer, transmission: Transmission) -> None:
        """A transmission of the slot that was just closed has got through."""

    @abstractmethod
    def attach(self, peer: Peer, welcome: Welcome, now: float) -> None:
        """Send the welcome to a new or returning peer, with all that it may have missed."""

    @abstractmethod
    def detach(self, peer: Peer) -> None:
        """The peer is lost, and may return. It must win nothing meanwhile."""

    @abstractmethod
    def release(self, peer: Peer) -> list[Granted]:
        """The peer is gone for good. Gives, in order, the grants that it may not have applied."""

    @abstractmethod
    def stop(self, peer: Peer, slots: int) -> Stop:
        """The message that ends a run of so many slots, with the peer's last grants."""

    @abstractmethod
    def bits(self, measured: Measured) -> InformationBits: ...

    def total_bits(self, measured: Measured) -> tuple[int, int]:
        """The information up and down. A grant names its UE and its rate."""
        bits = self.bits(measured)
        grant_bits = bits_for(len(measured.wins)) + self._cell.radio.bid_bits
        return bits.reports, bits.states + measured.grants * grant_bits

    def _ask(self, peer: Peer, message: tuple[Any, ...], now: float) -> None:
        self._outbox.add_slot(peer.route, message)
        peer.asked_slot = slot = message[0]
        if slot > self.asked_slot:
            self.asked_slot, self.asked_at = slot, now
        peer.log.note_question(slot, now)
        if peer.asked_at is None:
            peer.asked_at = now

    def _note_answer(self, peer: Peer, slot: int, is_too_late: bool, now: float) -> None:
        """An answer is late if its slot was decided without it, or had to wait past its end."""
        round_trip_ms = peer.log.note_answer(slot, now)
        if is_too_late or round_trip_ms > self._clock.duration_ms(self._answer_slots):
            peer.log.late += 1
        peer.asked_at = now if slot < peer.asked_slot or peer.finals_owed else None
