"""Drives the cell through its slots, with the bids that its signalling scheme brings."""

from dataclasses import dataclass

from basestation.cell import Cell
from basestation.clocks import Clock
from basestation.peers.gateway import Gateway
from basestation.peers.membership import Membership
from basestation.peers.outbox import Outbox
from basestation.peers.registry import Registry
from basestation.signalling.base import Signalling
from basestation.statistics.totals import Statistics
from protocol.messages import Packet


@dataclass
class SlotLoop:
    cell: Cell
    clock: Clock
    membership: Membership
    gateway: Gateway | None
    registry: Registry
    signalling: Signalling
    statistics: Statistics
    outbox: Outbox
    slot: int = 0  # the open one, or the next while none is open
    is_open: bool = False
    opened_at: float = 0.0

    @property
    def next_slot(self) -> int:
        """The first of which no UE has been told."""
        return self.slot + 1 if self.is_open else self.slot

    def open(self, now: float) -> None:
        self.clock.note_opening(self.slot, now)
        if self.slot >= self.membership.next_slot:
            self.membership.move_until(self.slot, now)
        if self.gateway:
            self._send_answers(self.gateway)
        self.is_open, self.opened_at = True, now
        self.signalling.open(self.slot, self.cell.open(self.slot), now)

    def close(self, now: float) -> None:
        """Decide the open slot with the answers that have come."""
        if self.signalling.awaited:
            self.signalling.awaited.clear()
        elif self.clock.timeliness:
            self.clock.timeliness.on_time_slots += 1
        self.is_open = False
        self.signalling.close()
        decision = self.cell.schedule()
        for transmission in decision.transmissions:
            if not transmission.failed:
                self.signalling.grant(self.registry.holders[transmission.ue], transmission)
                if self.gateway:
                    self.gateway.grant(transmission.ue, self.cell.radio.rates[transmission.granted])
        self.statistics.add_slot(decision, now - self.opened_at)
        self.slot += 1

    def abandon(self) -> None:
        """Wait no longer for the open slot, if there is one."""
        self.signalling.awaited.clear()
        self.is_open = False

    def skip(self, count: int, now: float) -> None:
        self.slot = self.statistics.slots = self.slot + count
        if self.slot > self.membership.next_slot:
            self.membership.move_until(self.slot - 1, now)

    def _send_answers(self, gateway: Gateway) -> None:
        """The way back is not scheduled: what the network has sent goes down with the next slot."""
        for ue, packet in gateway.answers():
            peer = self.registry.holders.get(ue)
            if peer and peer in self.registry.active:
                self.outbox.add_control(peer.route, Packet(ue=ue - peer.ues.start, data=packet))
            else:
                gateway.lost_on_way_back += 1
