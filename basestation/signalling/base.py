"""The interface through which the slot loop drives every signalling scheme."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from basestation.cell import Cell, Transmission
from basestation.clocks import Clock
from basestation.peers.outbox import Outbox
from basestation.peers.registry import Peer, Registry
from basestation.statistics.report_log import ReportLog
from protocol.codec import ArrayDecoder, decode_reports
from protocol.messages import PeriodGrant, SlotMessage, Stop, Welcome


@dataclass
class Signalling(ABC):
    """A slot is `open`, `take` for each answer, `close`, and then `grant` for each winner."""

    cell: Cell
    registry: Registry
    clock: Clock
    outbox: Outbox
    log: ReportLog
    decode: ArrayDecoder = decode_reports  # reads an answer

    def __post_init__(self) -> None:
        self._timing = self.cell.settings.report_timing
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

    def close(self) -> None:
        """The slot is about to be scheduled, so the cell must now hold its bids."""
        return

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
    def release(self, peer: Peer) -> list[PeriodGrant]:
        """The peer is gone for good. Gives the grants that it may not have applied.

        Each has its UE's id in the cell, and its offset from slot 0.
        """

    def known_queue(self, ue: int) -> int:
        """The queue from which the base station bid for the UE in the latest slot, or else 0."""
        return 0

    def note_moves(self, joined: list[int], left: list[int], slot: int) -> None:
        """These UEs join or leave the cell at the start of this slot."""
        return

    def note_roster(self, peer: Peer) -> None:
        """The peer has a new roster."""
        return

    @abstractmethod
    def stop(self, peer: Peer, slots: int) -> Stop:
        """The message that ends a run of so many slots, with the peer's last grants."""

    def _ask(self, peer: Peer, message: SlotMessage, now: float) -> None:
        self.outbox.add_slot(peer.route, message)
        peer.asked_slot = slot = message.slot
        if slot > self.asked_slot:
            self.asked_slot, self.asked_at = slot, now
        peer.asked.append((slot, now))
        if peer.asked_at is None:
            peer.asked_at = now

    def _note_answer(self, peer: Peer, slot: int, is_too_late: bool, now: float) -> None:
        """An answer is late if its slot was decided without it, or had to wait past its end."""
        while peer.asked and peer.asked[0][0] <= slot:
            asked_slot, asked_at = peer.asked.popleft()
            if asked_slot == slot:
                peer.log.round_trips.add(round_trip_ms := (now - asked_at) * 1e3)
                is_too_late = is_too_late or round_trip_ms > self.clock.answer_ms
        if is_too_late:
            peer.log.late += 1
        peer.answered_slot = slot
        peer.asked_at = now if slot < peer.asked_slot or peer.finals_owed else None
