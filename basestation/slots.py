"""Drives the cell through its slots: asks the peers, takes their bids, and hands out grants."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from basestation.cell import Cell
from basestation.clock import SlotClock
from basestation.gateway import Gateway
from basestation.registry import Peer, Registry
from basestation.statistics.totals import Statistics
from protocol.accounting import Meter
from protocol.codec import encode_slot
from protocol.errors import PeerError
from protocol.messages import SAMPLE_SLOTS, Bid


class SlotLoop:
    """`slot` is the open slot, or the next one while none is open."""

    def __init__(
        self,
        cell: Cell,
        registry: Registry,
        statistics: Statistics,
        clock: SlotClock,
        meter: Meter,
        outbox: list[tuple[bytes, bytes]],
        on_sample: Callable[[float], None],
        gateway: Gateway | None,
    ) -> None:
        self._cell, self._registry, self._gateway = cell, registry, gateway
        self._statistics, self._clock = statistics, clock
        self._meter, self._outbox, self._on_sample = meter, outbox, on_sample
        self._rates = len(cell.radio.rates)
        self._states = b""
        self._opened_at = 0.0
        self._next_sample = SAMPLE_SLOTS
        self.peer_of: list[Peer | None] = [None] * len(cell.view.bids)
        self.slot = 0
        self.is_open = False
        self.awaited: set[Peer] = set()

    @property
    def due_at(self) -> float:
        """When the wall clock ends the open slot, or begins the next."""
        clock = self._clock
        timed = clock.realtime if self.is_open else clock.follows_wall
        return clock.starts_at(self.slot + self.is_open) if timed else math.inf

    def attach(self, peer: Peer) -> None:
        self.peer_of[peer.ues] = [peer] * len(peer.ids)

    def open(self, now: float) -> None:
        slot = self.slot
        self._states = self._cell.open(slot).tobytes()
        self.is_open, self._opened_at = True, now
        peers = self._registry.live.values()
        self.awaited.update(peers)
        self.ask(peers, now)

    def ask(self, peers: Iterable[Peer], now: float) -> None:
        slot, states, outbox = self.slot, self._states, self._outbox
        count, sealing = self._meter.down.slot.add, self._meter.sealing
        for peer in peers:
            frame = encode_slot((slot, peer.grant, peer.states.pack(states[peer.ues])))
            outbox.append((peer.route, frame))
            count(len(frame), sealing)
            peer.grant, peer.asked_slot = None, slot
            if peer.asked_at is None:
                peer.asked_at = now

    def take(self, peer: Peer, bid: Bid, now: float) -> None:
        slot, packed, reports = bid
        if not peer.answered_slot < slot <= peer.asked_slot:
            raise PeerError("stale" if slot <= peer.answered_slot else "out_of_range")
        bids = peer.bids.unpack(packed)
        if slot == self.slot and peer in self.awaited:
            self._cell.take(peer.ues, np.frombuffer(bids, np.uint8), reports)
            self.awaited.remove(peer)
        elif self._clock.realtime:
            self._clock.late_bids += len(bids)
        else:
            raise PeerError("stale")
        peer.answered_slot = slot
        peer.asked_at = None if slot == peer.asked_slot else now

    def drop(self, peer: Peer) -> None:
        self.awaited.discard(peer)
        self._cell.withdraw(peer.ues)

    def close(self, now: float) -> None:
        cell, statistics, slot = self._cell, self._statistics, self.slot
        self._clock.on_time_slots += not self.awaited
        self.awaited.clear()
        self.is_open = False
        # The UEs sampled their counters just before this slot, so the statistics match them now.
        if slot >= self._next_sample:
            self._next_sample = slot - slot % SAMPLE_SLOTS + SAMPLE_SLOTS
            self._on_sample(now)
        elif statistics.log.is_full():
            statistics.accumulate()
        latency_ns = int((now - self._opened_at) * 1e9)
        decision = cell.schedule()
        statistics.log.add(slot, decision, latency_ns)
        for transmission in decision.transmissions:
            if not transmission.failed:
                self._grant(transmission.ue, transmission.bid)
        self.slot = statistics.slots = slot + 1

    def _grant(self, ue: int, bid: int) -> None:
        peer = self.peer_of[ue]
        assert peer
        code, earlier = (ue - peer.ues.start) * self._rates + bid, peer.grant
        if earlier is None:
            peer.grant = code
        else:
            peer.grant = [*earlier, code] if isinstance(earlier, list) else [earlier, code]
        peer.last_grant = (self.slot, peer.grant)
        if self._gateway:
            self._gateway.grant(ue, self._cell.radio.rates[bid])

    def abandon(self) -> None:
        """Leave the open slot, if there is one, undecided."""
        self.awaited.clear()
        self.is_open = False

    def is_quiet(self, now: float, span_s: float) -> bool:
        """Whether the peers have had no slot message for this long."""
        return now - self._opened_at >= span_s

    def skip_to(self, slot: int) -> None:
        """In real time, give up the slots whose time has wholly passed."""
        if slot > self.slot:
            self._clock.overrun_slots += slot - self.slot
            self.slot = self._statistics.slots = slot
