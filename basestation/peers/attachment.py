"""A UE process's way into and out of the cell: its hello, its loss, its return and its stop.

In an open cell a process may also leave, by asking for a stop of its own.
"""

from dataclasses import dataclass, field

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from basestation.job import Job
from basestation.peers.membership import Membership
from basestation.peers.outbox import Outbox
from basestation.peers.registry import AttachError, Peer, Registry
from basestation.peers.welcome import lacking_features, welcome_for
from basestation.signalling.base import Signalling
from basestation.statistics.events import EventLog
from basestation.statistics.totals import Statistics
from protocol import messages as m
from protocol.errors import PeerError
from protocol.text import printable

# By then the base station has sent something to each process, and so found any closed connection.
_SHORT_RETRY_S = 1.0
_SUSPECT_SILENCE_S = 0.25
# An open cell keeps the ids of a lost process for so long.
_RETURN_S = 60.0


@dataclass
class Attachment:
    job: Job
    run: str
    registry: Registry
    signalling: Signalling
    statistics: Statistics
    outbox: Outbox
    events: EventLog
    membership: Membership
    leavers: set[Peer] = field(default_factory=set)  # they wait for the open slot to close
    _slots_run: int | None = None  # until the peers are told that the run is over
    _failure: str | None = None  # of the run

    def attach(self, route: bytes, hello: m.Hello, next_slot: int, now: float) -> None:
        """Welcome a new process, or a known one on a new connection. May raise AttachError."""
        peer = self.registry.by_token.get(hello.token)
        if peer is None:
            peer = self._admit(hello)
            self.membership.add(peer, next_slot)
            label = f": {hello.label}" if hello.label else ""
            self.events.add("joined", f"{peer.name} joined{label}", now)
        elif not peer.route:
            self.events.add("returned", f"{peer.name} returned", now)
        self.registry.connect(peer, route)
        self.statistics.note_attachment(peer.ues)
        peer.asked.clear()
        peer.log.end_outage(peer.ids, self.statistics.slots)
        welcome = welcome_for(peer.ids, self.job, self.run)
        self.signalling.attach(peer, replace(welcome, present=tuple(peer.rosters) or UNSET), now)
        if self.job.has_packet_log:
            self.outbox.add_uncounted(route, m.Log(taken=peer.logged_pieces))
        if (end_slot := self._slots_run if peer.end_slot is None else peer.end_slot) is not None:
            self._send_stop(peer, end_slot, now)

    def _admit(self, hello: m.Hello) -> Peer:
        if hello.run is not None:
            ours = hello.run == self.run
            late = "it was lost for too long, or " if self.job.is_open else ""
            raise AttachError(
                f"{late}another process has its UE id" if ours else "its run has ended"
            )
        if self._slots_run is not None:
            raise AttachError("the run is ending; start the UE again for the next", True)
        first = self.registry.first_id(hello)
        ids = range(first, first + hello.count)
        welcome, known = welcome_for(ids, self.job, self.run), hello.known_features()
        needs_rosters = "present" not in known and self.membership.presence.is_ever_unwanted(ids)
        messages = ["log"] if self.job.has_packet_log else []
        if lacking := "present" if needs_rosters else lacking_features(welcome, known, *messages):
            raise AttachError(
                f"this cell uses {lacking}, which its hello does not list in `features`; "
                "install the base station's slotbid on its host, or add that to your own UE"
            )
        host = printable(self.job.host_of(first) or hello.host or "unnamed")
        self.statistics.note_succession(ids)
        for old in self.registry.lost_holders(ids):
            self._give_up(old)
        return self.registry.admit(hello, first, host, self.statistics.slots)

    def _give_up(self, peer: Peer) -> None:
        """A lost process can no longer return."""
        self.membership.remove(peer, peer.lost_slot)
        self.statistics.take_back(self.signalling.release(peer))
        if peer.asked_slot >= 0:
            self.statistics.note_death(peer.ues)
        self.registry.remove(peer)

    def refuse(self, route: bytes, error: AttachError, now: float) -> None:
        """A process that holds an id and is silent may soon be lost, which is worth a wait."""
        asked_ats = (peer.asked_at for peer in self.registry.live.values())
        has_suspect = any(at is not None and now - at > _SUSPECT_SILENCE_S for at in asked_ats)
        retry_s = self.job.lost_after_s + 1.0 if has_suspect else _SHORT_RETRY_S
        refusal = m.Refuse(reason=str(error), retry_s=retry_s if error.for_now else 0.0)
        self.outbox.add_uncounted(route, refusal)
        self.events.add_refusal(str(error), now)

    def note_leave(self, peer: Peer) -> None:
        if not self.job.is_open:
            raise PeerError("unexpected")
        self.leavers.add(peer)

    def see_off(self, slot: int, now: float) -> None:
        """Between two slots. A process that is lost meanwhile asks again when it returns."""
        for peer in sorted(self.leavers, key=lambda peer: peer.ues.start):
            if peer.route and peer.end_slot is None:
                self.membership.remove(peer, slot)
                self._send_stop(peer, slot, now)
        self.leavers.clear()

    def note_final(self, peer: Peer, now: float) -> bool:
        """Gives whether the process has thereby left."""
        if peer.finals_owed or peer.end_slot is None or self._slots_run is not None:
            return False
        self.statistics.take_back(self.signalling.release(peer))
        self.registry.remove(peer)
        self.events.add("left", f"{peer.name} left", now, peer.end_slot)
        return True

    def expel(self, peer: Peer, reason: str, now: float) -> None:
        """One process's failure does not end an open cell."""
        self.outbox.add_control(peer.route, m.Refuse(reason=reason))
        self.lose(peer, reason, now)

    def lose(self, peer: Peer, cause: str, now: float) -> None:
        self.registry.disconnect(peer)
        peer.lost_slot, peer.lost_at = self.statistics.slots, now
        self.signalling.detach(peer)
        self.statistics.note_silence(peer.ues, self.job.scenario.cell.scheme.has_padding)
        if peer.end_slot is None or peer.finals_owed:
            self.events.add("lost", f"{peer.name} is lost: {cause}", now)
            if peer.asked_slot >= 0:
                peer.log.begin_outage(self.statistics.slots)

    def lose_the_silent(self, stalled_s: float, now: float) -> None:
        """The last `stalled_s`, in which this process itself stood still, count against no one."""
        limit_s = self.job.lost_after_s
        for peer in list(self.registry.live.values()):
            if peer.asked_at is not None:
                peer.asked_at += stalled_s
                if now - peer.asked_at > limit_s:
                    self.outbox.add_control(peer.route, m.Rejoin())
                    self.lose(peer, f"it gave no answer in {limit_s:g} s", now)
        for peer in self.registry.peers if self.job.is_open else ():
            if not peer.route and now - peer.lost_at > _RETURN_S and self._slots_run is None:
                self._give_up(peer)
                text = f"{peer.name} has not returned in {_RETURN_S:g} s, and is out of the cell"
                self.events.add("removed", text, now)

    def ask_to_wait(self, also_the_active: bool) -> None:
        """None is sent to a process that is told to stop. It may have closed, with its final
        reports still on the way."""
        for route, peer in self.registry.live.items():
            if peer.end_slot is None and (also_the_active or peer not in self.registry.active):
                self.outbox.add_control(route, m.Wait())

    def stop_all(self, slots: int, failure: str | None, now: float) -> None:
        """Tell each peer that the run is over, which asks for its final reports."""
        self._slots_run, self._failure = slots, failure
        for peer in self.registry.live.values():
            if peer.end_slot is None:
                self._send_stop(peer, slots, now)

    def release_all(self) -> None:
        """The run has ended. A process that gave no final report counts as dead."""
        statistics, peers = self.statistics, self.registry.peers
        statistics.take_back([grant for peer in peers for grant in self.signalling.release(peer)])
        dead = np.flatnonzero(~statistics.reported.is_final)
        if self.job.is_open:  # where an id need not have had a process
            dead = np.array([ue for ue in dead.tolist() if self.registry.is_held(ue)], np.intp)
            for peer in dict.fromkeys(self.registry.holders[ue] for ue in dead.tolist()):
                self.membership.remove(peer, peer.lost_slot)
        statistics.note_death(dead)

    def _send_stop(self, peer: Peer, slots: int, now: float) -> None:
        peer.finals_owed, peer.asked_at, peer.end_slot = set(peer.ids), now, slots
        if self._slots_run is None:
            self.registry.see_off(peer)
        failure = self._failure[: m.MAX_REASON] if self._failure else UNSET
        wants_counts = self.job.wants_delay_counts or self.job.scenario.has_budget
        stop = self.signalling.stop(peer, slots)
        stop = replace(stop, failure=failure, with_delay_counts=wants_counts or UNSET)
        self.outbox.add_control(peer.route, stop)
