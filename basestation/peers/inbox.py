"""Counts a UE process's messages beside its bids, and hands each to the part that it concerns."""

from collections.abc import Callable
from dataclasses import dataclass

from basestation.peers.attachment import Attachment
from basestation.peers.gateway import Gateway
from basestation.peers.inspection import Details, Polls
from basestation.peers.outbox import Outbox
from basestation.peers.registry import AttachError, Peer
from basestation.peers.telemetry import Telemetry
from protocol import messages as m
from protocol.accounting import Meter
from protocol.errors import PeerError, RunError


@dataclass
class Inbox:
    attachment: Attachment
    telemetry: Telemetry
    details: Details
    polls: Polls
    gateway: Gateway | None
    meter: Meter
    outbox: Outbox
    log_packets: Callable[[int, list[m.Fate]], None]  # after the first id of their process

    def from_stranger(
        self, route: bytes, message: object, size: int, slot: int, now: float
    ) -> None:
        """From a connection that is not attached. No UE has been told of `slot` yet."""
        if not isinstance(message, m.Hello):
            self.outbox.add_uncounted(route, m.Rejoin())
            raise PeerError("unseated")
        try:
            self.attachment.attach(route, message, slot, now)
        except AttachError as error:
            self.attachment.refuse(route, error, now)
        else:
            self.meter.connections = self.outbox.meter.connections = self.meter.connections + 1
            self.meter.join[size] += 1

    def from_peer(self, peer: Peer, message: object, size: int, slot: int, now: float) -> None:
        """Raises RunError if the peer aborts the run."""
        if isinstance(message, m.SlotMessage):  # the run is done
            return
        if isinstance(message, m.Hello):
            raise PeerError("unexpected")
        if not isinstance(message, m.Detail | m.Queues | m.Fates):  # which serve only a user
            counts = self.meter.data if isinstance(message, m.Packet) else self.meter.telemetry
            (self.meter.join if isinstance(message, m.Abort | m.Leave) else counts)[size] += 1
        match message:
            case m.Sample():
                self.telemetry.take_sample(peer, message)
            case m.Final():
                self.telemetry.take_final(peer, message, now)
                if self.attachment.note_final(peer, now) and self.gateway:
                    self.gateway.forget(peer.ids)
            case m.Leave():
                self.attachment.note_leave(peer)
            case m.Detail():
                self.details.take(peer, message, now)
            case m.Queues():
                self.polls.take(peer, message, now)
            case m.Fates():
                self._take_fates(peer, message)
            case m.Abort() if self.attachment.job.is_open:
                self.attachment.expel(peer, message.reason, now)
            case m.Abort():
                raise RunError(message.reason)
            case m.Packet() | m.Arrived() | m.Lost():
                if not self.gateway or message.ue >= len(peer.ids):
                    raise PeerError("unexpected")
                self.gateway.take(peer.ids[message.ue], message, slot)

    def _take_fates(self, peer: Peer, piece: m.Fates) -> None:
        """After a new connection, a process may send a piece again."""
        if not self.attachment.job.has_packet_log:
            raise PeerError("unexpected")
        if any(packet.ue >= len(peer.ids) for packet in piece.packets):
            raise PeerError("out_of_range")
        if piece.number >= peer.logged_pieces:
            peer.logged_pieces = piece.number + 1
            self.log_packets(peer.ues.start, piece.packets)
        if peer.end_slot is None:  # or else it may have closed
            self.outbox.add_uncounted(peer.route, m.Log(taken=peer.logged_pieces))
