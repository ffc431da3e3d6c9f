"""The paper's signalling: in every slot a channel state goes down, and a bid comes up."""

from collections.abc import Iterable
from dataclasses import dataclass

from msgspec.structs import replace

from basestation.cell import Transmission
from basestation.peers.registry import Peer
from basestation.signalling.base import Signalling
from protocol.bits import Packing, PresentPacking, packing_for
from protocol.codec import decode_bids, decode_plain_bids
from protocol.errors import PeerError
from protocol.messages import Bids, Grant, LastGrant, PeriodGrant, States, Stop, Welcome
from protocol.scenario import NEVER

_Packing = Packing | PresentPacking


@dataclass(slots=True)
class _Exchange:
    """What is kept for one peer."""

    states: _Packing
    bids: _Packing
    # What its next slot message brings, and the latest grant with its slot.
    grant: Grant | None = None
    last_grant: LastGrant | None = None


class PerSlot(Signalling):
    def __post_init__(self) -> None:
        super().__post_init__()
        self.decode = decode_bids if self.cell.reports else decode_plain_bids
        self._exchanges: dict[Peer, _Exchange] = {}
        self._slot, self._states = -1, b""

    def open(self, slot: int, states: bytes, now: float) -> None:
        self._slot, self._states = slot, states
        self._ask_for_bids(self.registry.active, now)

    def _ask_for_bids(self, peers: Iterable[Peer], now: float) -> None:
        """Tell each its channel states in the open slot, with its grant from the one before."""
        for peer in peers:
            exchange = self._exchanges[peer]
            states = exchange.states.pack(self._states[peer.ues])
            self._ask(peer, States(self._slot, exchange.grant, states), now)
            exchange.grant = None
            self.awaited.add(peer)

    def take(self, peer: Peer, answer: Bids, now: float) -> None:
        slot, queue_fields = answer.slot, answer.queue_fields
        if not peer.answered_slot < slot <= peer.asked_slot:
            raise PeerError("stale" if slot <= peer.answered_slot else "out_of_range")
        packing = self._exchanges[peer].bids
        if peer.rosters:
            if slot < peer.rosters[-1].slot:  # a late answer, for other UEs
                packing = self._packings(peer, slot)[1]
            if isinstance(packing, PresentPacking):
                queue_fields = tuple(map(packing.expand, queue_fields))
        bids = packing.unpack(answer.packed)
        is_too_late = slot != self._slot or peer not in self.awaited
        if is_too_late:
            self.clock.note_late_bids(len(peer.present_in(slot)))
        else:
            self.cell.take(peer.ues, bids, queue_fields)
            self.awaited.remove(peer)
        self.log.bids.append((slot, peer.ues.start, bids))
        self._note_answer(peer, slot, is_too_late, now)

    def grant(self, peer: Peer, transmission: Transmission) -> None:
        exchange, ue = self._exchanges[peer], transmission.ue - peer.ues.start
        code, earlier = ue * len(self.cell.radio.rates) + transmission.granted, exchange.grant
        if earlier is None:
            exchange.grant = code
        else:
            exchange.grant = [*earlier, code] if isinstance(earlier, list) else [earlier, code]
        exchange.last_grant = LastGrant(self._slot, exchange.grant)

    def attach(self, peer: Peer, welcome: Welcome, now: float) -> None:
        if peer not in self._exchanges:
            self._exchanges[peer] = _Exchange(*self._packings(peer, NEVER))
        exchange = self._exchanges[peer]
        welcome = replace(welcome, reports=self.cell.reports, last_grant=exchange.last_grant)
        self.outbox.add_control(peer.route, welcome)
        exchange.grant = None  # the welcome brings it
        if peer in self.awaited:
            self._ask_for_bids([peer], now)

    def note_roster(self, peer: Peer) -> None:
        exchange = self._exchanges[peer]
        exchange.states, exchange.bids = self._packings(peer, NEVER)

    def _packings(self, peer: Peer, slot: int) -> tuple[_Packing, _Packing]:
        """Those of its states and its bids, which leave out the UEs that are absent in the slot."""
        count, radio, present = len(peer.ids), self.cell.radio, peer.present_in(slot)
        states = packing_for(count, len(radio.gains), present)
        return states, packing_for(count, len(radio.rates), present)

    def detach(self, peer: Peer) -> None:
        self.awaited.discard(peer)
        self.cell.withdraw(peer.ues)

    def release(self, peer: Peer) -> list[PeriodGrant]:
        """A grant is for the very slot of its bid, and counts as sent when it is made."""
        del self._exchanges[peer]
        return []

    def stop(self, peer: Peer, slots: int) -> Stop:
        return Stop(slots=slots, last_grant=self._exchanges[peer].last_grant)
