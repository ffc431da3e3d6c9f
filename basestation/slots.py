"""Drives the cell through its slots, with the bids that its signalling scheme brings."""

from basestation.cell import Cell
from basestation.clocks import Clock
from basestation.peers.gateway import Gateway
from basestation.peers.outbox import Outbox
from basestation.peers.registry import Registry
from basestation.signalling.base import Signalling
from basestation.statistics.totals import Statistics
from protocol.messages import Packet


class SlotLoop:
    """`slot` is the open slot, or the next one while none is open."""

    def __init__(
        self,
        cell: Cell,
        signalling: Signalling,
        registry: Registry,
        statistics: Statistics,
        clock: Clock,
        outbox: Outbox,
        gateway: Gateway | None,
    ) -> None:
        self._cell, self._signalling, self._registry = cell, signalling, registry
        self._statistics, self._clock = statistics, clock
        self._outbox, self._gateway = outbox, gateway
        self.slot = 0
        self.is_open = False
        self.opened_at = 0.0

    @property
    def next_slot(self) -> int:
        """The first of which no UE has been told."""
        return self.slot + 1 if self.is_open else self.slot

    def open(self, now: float) -> None:
        self._clock.note_opening(self.slot, now)
        if self._gateway:
            self._send_answers(self._gateway)
        self.is_open, self.opened_at = True, now
        self._signalling.open(self.slot, self._cell.open(self.slot), now)

    def close(self, now: float) -> None:
        """Decide the open slot with the answers that have come."""
        if self._signalling.awaited:
            self._signalling.awaited.clear()
        elif self._clock.timeliness:
            self._clock.timeliness.on_time_slots += 1
        self.is_open = False
        self._signalling.close()
        decision = self._cell.schedule()
        for transmission in decision.transmissions:
            if not transmission.failed:
                self._signalling.grant(self._registry.holders[transmission.ue], transmission)
                if self._gateway:
                    self._gateway.grant(
                        transmission.ue, self._cell.radio.rates[transmission.granted]
                    )
        self._statistics.add_slot(decision, now - self.opened_at)
        self.slot += 1

    def abandon(self) -> None:
        """Wait no longer for the open slot, if there is one."""
        self._signalling.awaited.clear()
        self.is_open = False

    def skip(self, count: int) -> None:
        self.slot = self._statistics.slots = self.slot + count

    def _send_answers(self, gateway: Gateway) -> None:
        """The way back is not scheduled: what the network has sent goes down with the next slot."""
        for ue, packet in gateway.answers():
            peer = self._registry.holders[ue]
            if peer.route:
                self._outbox.add_control(peer.route, Packet(ue=ue - peer.ues.start, data=packet))
            else:
                gateway.lost_on_way_back += 1
