"""Drives the cell through its slots: asks the seated peers, takes their bids, hands out grants."""

import math
from collections.abc import Callable, Iterable, Iterator

from basestation.cell import Cell
from basestation.ledger import Ledger
from basestation.pace import Pace
from basestation.roster import Peer, Roster
from protocol.accounting import Meter
from protocol.bits import lone_bytes
from protocol.codec import lone_heads, slot_encoder
from protocol.errors import PeerError
from protocol.messages import SAMPLE_SLOTS, Bid

_BID_LOG_BYTES = 2**18


class SlotLoop:
    """`slot` is the open slot, or the next one while none is open."""

    def __init__(
        self,
        cell: Cell,
        roster: Roster,
        ledger: Ledger,
        pace: Pace,
        meter: Meter,
        outbox: list[tuple[bytes, bytes]],
        on_sample: Callable[[float], None],
    ) -> None:
        self._cell, self._roster, self._ledger, self._pace = cell, roster, ledger, pace
        self._meter, self._outbox, self._on_sample = meter, outbox, on_sample
        self._encode = slot_encoder()
        self._rates = len(cell.radio.rates)
        self._states = b""
        # The messages of a one-UE process differ only in their last byte, so they come from tables.
        self._lone_heads = (b"", b"")
        self._lone_states = lone_bytes(len(cell.radio.gains))
        self._lone_bids = [self._rates] * 256  # above every limit
        for bid, (byte,) in enumerate([] if cell.reports else lone_bytes(self._rates)):
            self._lone_bids[byte] = bid
        self._opened_at = 0.0
        self._next_sample = SAMPLE_SLOTS
        self._holders: list[Peer | None] = [None] * len(cell.bids)
        self.slot = 0
        self.is_open = False
        self.awaited: set[Peer] = set()

    @property
    def due_at(self) -> float:
        """In real time, when the open slot ends or the next begins."""
        return self._pace.starts_at(self.slot + self.is_open) if self._pace.realtime else math.inf

    def seat(self, peer: Peer) -> None:
        self._holders[peer.seats] = [peer] * len(peer.ids)

    def open(self, now: float) -> None:
        slot = self.slot
        self._states = self._cell.open(slot)
        self.is_open, self._opened_at = True, now
        self._lone_heads = lone_heads(self._encode(slot))
        peers = self._roster.live.values()
        self.awaited.update(peers)
        self.ask(peers, now)

    def ask(self, peers: Iterable[Peer], now: float) -> None:
        slot, states, outbox, lone_states = self.slot, self._states, self._outbox, self._lone_states
        tally, sealing = self._meter.down.slot, self._meter.sealing
        head, plain = self._lone_heads[0], 0
        for peer in peers:
            if peer.grant is None and (seat := peer.lone_seat) is not None:
                outbox.append((peer.route, head + lone_states[states[seat]]))
                plain += 1
            else:
                frame = self._encode((slot, peer.grant, peer.states.pack(states[peer.seats])))
                outbox.append((peer.route, frame))
                tally.add(len(frame), sealing)
                peer.grant = None
            peer.asked_slot = slot
            if peer.asked_at is None:
                peer.asked_at = now
        if plain:
            tally.add(len(head) + 1, sealing, plain)

    def skim(self, arrivals: list[tuple[bytes, bytes]]) -> Iterator[tuple[bytes, bytes]]:
        """Take the sound bids of one-UE processes without decoding, and pass on the rest."""
        live, awaited, cell, known = self._roster.live, self.awaited, self._cell, self._lone_bids
        taken = 0
        for route, frame in arrivals:
            peer = live.get(route)
            if (
                peer in awaited
                and (seat := peer.lone_seat) is not None
                and frame[:-1] == self._lone_heads[1]
                and (bid := known[frame[-1]]) <= cell.limits[seat]
            ):
                cell.bids[seat], peer.answered_slot, peer.asked_at = bid, self.slot, None
                awaited.remove(peer)
                taken += 1
                continue
            if taken:  # now, since the frame passed on may open the next slot
                self._count_skimmed(taken)
                taken = 0
            yield route, frame
        if taken:
            self._count_skimmed(taken)

    def _count_skimmed(self, count: int) -> None:
        self._meter.up.slot.add(len(self._lone_heads[1]) + 1, self._meter.sealing, count)

    def take(self, peer: Peer, bid: Bid, now: float) -> None:
        slot, packed, reports = bid
        if not peer.answered_slot < slot <= peer.asked_slot:
            raise PeerError("stale" if slot <= peer.answered_slot else "out_of_range")
        bids = peer.bids.unpack(packed)
        if slot == self.slot and peer in self.awaited:
            self._cell.take(peer.seats, bids, reports)
            self.awaited.remove(peer)
        elif self._pace.realtime:
            self._pace.late_bids += len(bids)
        else:
            raise PeerError("stale")
        peer.answered_slot = slot
        peer.asked_at = None if slot == peer.asked_slot else now

    def drop(self, peer: Peer) -> None:
        self.awaited.discard(peer)
        self._cell.withdraw(peer.seats)

    def close(self, now: float) -> None:
        cell, ledger, slot = self._cell, self._ledger, self.slot
        self._pace.on_time_slots += not self.awaited
        self.awaited.clear()
        self.is_open = False
        # The UEs sampled their counters just before this slot, so the books match them now.
        if slot >= self._next_sample:
            self._next_sample = slot - slot % SAMPLE_SLOTS + SAMPLE_SLOTS
            self._on_sample(now)
        elif len(ledger.bid_log) > _BID_LOG_BYTES:
            ledger.post()
        winner, bid = cell.schedule()
        state = 0
        if bid:
            peer, state = self._holders[winner], cell.states[winner]
            assert peer
            peer.grant = (winner - peer.seats.start) * self._rates + bid
            peer.last_grant = (slot, peer.grant)
        ledger.journal += (slot, winner, bid, state, int((now - self._opened_at) * 1e9))
        ledger.bid_log += cell.bids
        self.slot = ledger.slots = slot + 1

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
            self._pace.overrun_slots += slot - self.slot
            self.slot = self._ledger.slots = slot
