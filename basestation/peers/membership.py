"""Takes UEs into the cell and out of it between slots, and tells all whom that concerns."""

from collections import deque
from dataclasses import dataclass, field

from basestation.cell import Cell
from basestation.peers.outbox import Outbox
from basestation.peers.registry import Peer, Registry
from basestation.presence import Presence
from basestation.signalling.base import Signalling
from basestation.statistics.events import EventLog
from basestation.statistics.totals import Statistics
from protocol.arrays import Ints
from protocol.messages import Present
from protocol.snapshot import Turnover
from protocol.text import id_ranges

_KEPT_TURNOVERS = 100


@dataclass
class Membership:
    presence: Presence
    cell: Cell
    registry: Registry
    signalling: Signalling
    statistics: Statistics
    outbox: Outbox
    events: EventLog
    next_slot: int = 0  # `move_until` has nothing to do before this one
    # The processes that have attached and not yet begun, each with its first slot.
    _newcomers: dict[Peer, int] = field(default_factory=dict)
    recent: deque[Turnover] = field(default_factory=lambda: deque(maxlen=_KEPT_TURNOVERS))

    def add(self, peer: Peer, slot: int) -> None:
        """A new process can begin in this slot at the earliest.

        In an open cell it begins with a period, when its traffic starts. Its UEs have then been
        away for at least a slot, so that a replay sees that they start afresh.
        """
        if self.presence.is_open:
            slot = max(slot, int(self.presence.latest_move_slots[peer.ues].max()) + 1)
            slot += -slot % self.cell.settings.report_timing.period_slots
        self._newcomers[peer] = slot
        self.next_slot = min(self.next_slot, slot)

    def remove(self, peer: Peer, slot: int) -> None:
        """The process has been gone for good since this slot. In a closed cell its UEs stay."""
        self._newcomers.pop(peer, None)
        if self.presence.is_open:
            self.statistics.accumulate()
            self._tell_of(self.presence.vacate(peer.ids, slot), slot)

    def request(self, ids: range, places: tuple[int, ...], slot: int) -> None:
        """From this slot on, which is the next, a user wants only these UEs of a group."""
        self.presence.request(ids, places)
        self.next_slot = min(self.next_slot, slot)

    def move_until(self, slot: int, now: float) -> None:
        """Make the moves up to and including this slot's, before it opens or once it is skipped."""
        self.statistics.accumulate()
        while self.next_slot <= slot:
            self._make_moves(self.next_slot, now)
            self.next_slot = min([self.presence.next_planned_slot, *self._newcomers.values()])

    def _make_moves(self, slot: int, now: float) -> None:
        presence, holders = self.presence, self.registry.holders
        beginners = [peer for peer, first_slot in self._newcomers.items() if first_slot <= slot]
        for peer in beginners:
            del self._newcomers[peer]
            peer.has_begun = presence.has_process[peer.ues] = True
        movers = presence.begin_slot(slot)
        self._tell_of(movers, slot)
        # In a closed cell, a UE may move while no process holds its id.
        owners = [holders[ue] for ue in movers.tolist() if self.registry.is_held(ue)]
        for peer in dict.fromkeys([*beginners, *owners]):
            if peer.has_begun:
                self._send_roster(peer, slot)
        # In an open cell, a process's own event already tells of the UEs that begin with it.
        told = {ue for peer in beginners for ue in peer.ids} if presence.is_open else set()
        if slot:
            self._log_moves([ue for ue in movers.tolist() if ue not in told], slot, now)

    def _log_moves(self, movers: list[int], slot: int, now: float) -> None:
        for verb, is_join in (("left", False), ("joined", True)):
            if ues := [ue for ue in movers if self.presence.is_present[ue] == is_join]:
                self.events.add("presence", f"UE {id_ranges(ues)} {verb} the cell", now, slot)

    def _tell_of(self, movers: Ints, slot: int) -> None:
        if not len(movers):
            return
        is_join = self.presence.is_present[movers]
        self.cell.note_moves(self.presence.is_present, movers[is_join] if slot else movers[:0])
        self.signalling.note_moves(movers[is_join].tolist(), movers[~is_join].tolist(), slot)
        if slot:
            self.recent.append(Turnover(slot, int(is_join.sum()), int((~is_join).sum())))

    def _send_roster(self, peer: Peer, slot: int) -> None:
        """A process takes all of its UEs for present until it is told otherwise."""
        places = tuple(self.presence.is_present[peer.ues].nonzero()[0].tolist())
        if len(places) < len(peer.ids) or peer.rosters:
            peer.add_roster(roster := Present(slot=slot, ues=places))
            self.signalling.note_roster(peer)
            if peer.route and peer.end_slot is None:
                self.outbox.add_control(peer.route, roster)
        self.registry.renew(peer)
