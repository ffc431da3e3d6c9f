"""Counts a UE process's messages beside its bids, and hands each to the part that it concerns."""

from basestation.peers.attachment import Attachment
from basestation.peers.gateway import Gateway
from basestation.peers.outbox import Outbox
from basestation.peers.registry import AttachError, Peer
from basestation.peers.telemetry import Telemetry
from protocol import messages as m
from protocol.accounting import Meter
from protocol.errors import PeerError, RunError


class Inbox:
    def __init__(
        self,
        attachment: Attachment,
        telemetry: Telemetry,
        gateway: Gateway | None,
        meter: Meter,
        outbox: Outbox,
    ) -> None:
        self._attachment, self._telemetry, self._gateway = attachment, telemetry, gateway
        self._meter, self._outbox = meter, outbox

    def from_stranger(self, route: bytes, message: object, size: int, now: float) -> None:
        """From a connection that is not attached."""
        if not isinstance(message, m.Hello):
            self._outbox.add_uncounted(route, m.Rejoin())
            raise PeerError("unseated")
        try:
            self._attachment.attach(route, message, now)
        except AttachError as error:
            self._attachment.refuse(route, error, now)
        else:
            self._meter.add_connection()
            self._meter.up.join.add(size, self._meter.encryption_bytes)

    def from_peer(self, peer: Peer, message: object, size: int, slot: int, now: float) -> None:
        """Raises RunError if the peer aborts the run."""
        up, encryption_bytes = self._meter.up, self._meter.encryption_bytes
        match message:
            case m.Hello():
                raise PeerError("unexpected")
            case m.Sample():
                up.telemetry.add(size, encryption_bytes)
                self._telemetry.take_sample(peer, message)
            case m.Final():
                up.telemetry.add(size, encryption_bytes)
                self._telemetry.take_final(peer, message, now)
            case m.Detail():
                up.telemetry.add(size, encryption_bytes)
                self._telemetry.take_detail(peer, message, now)
            case m.Packet() | m.Arrived() | m.Lost():
                self._take_live_traffic(peer, message, size, slot)
            case m.Abort():
                up.join.add(size, encryption_bytes)
                raise RunError(message.reason)

    def _take_live_traffic(
        self, peer: Peer, message: m.Packet | m.Arrived | m.Lost, size: int, slot: int
    ) -> None:
        ue = peer.ues.start + message.ue
        if not self._gateway or ue not in peer.ids:
            raise PeerError("unexpected")
        if isinstance(message, m.Packet):
            self._meter.up.data.add(size, self._meter.encryption_bytes)
            self._gateway.deliver(ue, message.data)
            return
        self._meter.up.telemetry.add(size, self._meter.encryption_bytes)
        if isinstance(message, m.Arrived):
            self._gateway.note(ue, message, slot)
        else:
            self._gateway.note_lost(ue, message.packets)
