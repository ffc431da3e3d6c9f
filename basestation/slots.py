"""Drives the cell through its slots: asks the peers, takes their bids, and hands out grants."""

from basestation.cell import Cell
from basestation.clocks import Clock
from basestation.gateway import Gateway
from basestation.outbox import Outbox
from basestation.registry import Peer, Registry
from basestation.statistics.totals import Statistics
from protocol.errors import PeerError
from protocol.messages import Bid, Packet


class SlotLoop:
    """`slot` is the open slot, or the next one while none is open."""

    def __init__(
        self,
        cell: Cell,
        registry: Registry,
        statistics: Statistics,
        clock: Clock,
        outbox: Outbox,
        gateway: Gateway | None,
    ) -> None:
        self._cell, self._registry, self._statistics = cell, registry, statistics
        self._clock, self._outbox, self._gateway = clock, outbox, gateway
        self._states = b""
        self.slot = 0
        self.is_open = False
        self.opened_at = 0.0
        # The peers whose bids the open slot still waits for.
        self.awaited: set[Peer] = set()

    def open(self, now: float) -> None:
        self._clock.note_opening(self.slot, now)
        if self._gateway:
            self._send_answers(self._gateway)
        self._states = self._cell.open(self.slot)
        self.is_open, self.opened_at = True, now
        for peer in self._registry.live.values():
            self.ask(peer, now)

    def ask(self, peer: Peer, now: float) -> None:
        """Tell a peer its channel states in the open slot, with its grant from the one before."""
        states = peer.states.pack(self._states[peer.ues])
        self._outbox.add_slot(peer.route, (self.slot, peer.grant, states))
        self.awaited.add(peer)
        peer.grant, peer.asked_slot = None, self.slot
        if peer.asked_at is None:
            peer.asked_at = now

    def take(self, peer: Peer, bid: Bid, now: float) -> None:
        slot, packed, reports = bid
        if not peer.answered_slot < slot <= peer.asked_slot:
            raise PeerError("stale" if slot <= peer.answered_slot else "out_of_range")
        bids = peer.bids.unpack(packed)
        if slot == self.slot and peer in self.awaited:
            self._cell.take(peer.ues, bids, reports)
            self.awaited.remove(peer)
        else:
            self._clock.note_late_bids(len(bids))
        peer.answered_slot = slot
        peer.asked_at = None if slot == peer.asked_slot else now

    def drop(self, peer: Peer) -> None:
        self.awaited.discard(peer)
        self._cell.withdraw(peer.ues)

    def close(self, now: float) -> None:
        """Decide the open slot with the bids that have come."""
        self._clock.note_closing(has_all_bids=not self.awaited)
        self.abandon()
        decision = self._cell.schedule()
        for transmission in decision.transmissions:
            if not transmission.failed:
                self._grant(transmission.ue, transmission.granted)
        self._statistics.add_slot(self.slot, decision, now - self.opened_at)
        self.slot += 1

    def abandon(self) -> None:
        """Wait no longer for the open slot, if there is one."""
        self.awaited.clear()
        self.is_open = False

    def skip_to(self, slot: int) -> None:
        self.slot = self._statistics.slots = slot

    def _grant(self, ue: int, bid: int) -> None:
        peer, rates = self._registry.holders[ue], self._cell.radio.rates
        code, earlier = (ue - peer.ues.start) * len(rates) + bid, peer.grant
        if earlier is None:
            peer.grant = code
        else:
            peer.grant = [*earlier, code] if isinstance(earlier, list) else [earlier, code]
        peer.last_grant = (self.slot, peer.grant)
        if self._gateway:
            self._gateway.grant(ue, rates[bid])

    def _send_answers(self, gateway: Gateway) -> None:
        """The way back is not scheduled: what the network has sent goes down with the next slot."""
        for ue, packet in gateway.answers():
            peer = self._registry.holders[ue]
            if peer.route:
                self._outbox.add_control(peer.route, Packet(ue=ue - peer.ues.start, data=packet))
