"""A UE process's way into and out of the cell: its hello, its loss, its return and its stop."""

from dataclasses import dataclass

import numpy as np

from basestation.job import Job
from basestation.peers.outbox import Outbox
from basestation.peers.registry import AttachError, Peer, Registry
from basestation.peers.welcome import welcome_for
from basestation.signalling.base import Signalling
from basestation.statistics.events import EventLog
from basestation.statistics.totals import Statistics
from protocol import messages as m
from protocol.errors import InputError
from protocol.schemes import SCHEMES
from protocol.text import printable
from protocol.ue_settings import features_needed


@dataclass
class Attachment:
    job: Job
    run: str
    registry: Registry
    signalling: Signalling
    statistics: Statistics
    outbox: Outbox
    events: EventLog
    _slots_run: int | None = None  # until the peers are told that the run is over

    def attach(self, route: bytes, hello: m.Hello, now: float) -> None:
        """Welcome a new process, or a known one on a new connection. May raise AttachError."""
        peer = self.registry.by_token.get(hello.token)
        if peer is None:
            peer = self._admit(hello)
            label = f": {hello.label}" if hello.label else ""
            self.events.add("joined", f"{peer.name} joined{label}", now)
        elif not peer.route:
            self.events.add("returned", f"{peer.name} returned", now)
        self.registry.connect(peer, route)
        self.statistics.is_lost[peer.ues] = False
        peer.asked.clear()
        peer.log.end_outage(self.statistics.slots)
        welcome = welcome_for(peer.ids, self.job, self.run)
        self.signalling.attach(peer, welcome, now)
        if self._slots_run is not None:
            self._send_stop(peer, self._slots_run, now)

    def _admit(self, hello: m.Hello) -> Peer:
        if hello.run is not None:
            ours = hello.run == self.run
            raise AttachError("another process has its UE id" if ours else "its run has ended")
        if self._slots_run is not None:
            raise AttachError("the run is ending; start the UE again for the next")
        first = self.registry.first_id(hello)
        welcome = welcome_for(range(first, first + hello.count), self.job, self.run)
        if lacking := _lacking(welcome, hello.known_features()):
            raise AttachError(
                f"this cell uses {lacking}, which its hello does not list in `features`; "
                "install the base station's slotbid on its host, or add that to your own UE"
            )
        host = printable(self.job.host_of(first) or hello.host or "unnamed")
        peer, displaced = self.registry.admit(hello, first, host, self.statistics.slots)
        for old in displaced:
            self.statistics.take_back(self.signalling.release(old))
            if old.asked_slot >= 0:
                self.statistics.note_death(old.ues)
        return peer

    def refuse(self, route: bytes, error: AttachError, now: float) -> None:
        retry_s = self.job.lost_after_s + 1.0 if error.for_now else 0.0
        self.outbox.add_uncounted(route, m.Refuse(reason=str(error), retry_s=retry_s))
        self.events.add_refusal(str(error), now)

    def lose(self, peer: Peer, cause: str, now: float) -> None:
        self.registry.disconnect(peer)
        self.signalling.detach(peer)
        self.statistics.note_silence(peer.ues, self.job.scenario.cell.scheme.has_padding)
        if self._slots_run is None or peer.finals_owed:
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

    def announce_changes(self, job: Job) -> None:
        """Tell each process whose traffic is other in this job. A lost one is told when it returns.

        Raises InputError, and tells none, if one of them could not follow.
        """
        groups = zip(job.scenario.numbered_groups(), self.job.scenario.group, strict=True)
        changed = {ue for (ids, new), old in groups if new.traffics != old.traffics for ue in ids}
        peers = [peer for peer in self.registry.peers if not changed.isdisjoint(peer.ids)]
        welcomes = {peer: welcome_for(peer.ids, job, self.run) for peer in peers}
        for peer, welcome in welcomes.items():
            if lacking := _lacking(welcome, peer.features, "update"):
                raise InputError(
                    f"the process of {peer.name} does not know {lacking}, which this change of its "
                    "traffic needs; upgrade it, or change only the channel"
                )
        self.job = job
        for peer, welcome in welcomes.items():
            if peer.route:
                update = m.Update(parts=welcome.parts, traces=welcome.traces)
                self.outbox.add_control(peer.route, update)

    def ask_all_to_wait(self) -> None:
        for route in self.registry.live:
            self.outbox.add_control(route, m.Wait())

    def stop_all(self, slots: int, now: float) -> None:
        """Tell each peer that the run is over, which asks for its final reports."""
        self._slots_run = slots
        for peer in self.registry.live.values():
            self._send_stop(peer, slots, now)

    def release_all(self) -> None:
        """The run has ended. A process that gave no final report counts as dead."""
        statistics, release = self.statistics, self.signalling.release
        statistics.take_back([grant for peer in self.registry.peers for grant in release(peer)])
        statistics.note_death(np.flatnonzero(~statistics.reported.is_final))

    def _send_stop(self, peer: Peer, slots: int, now: float) -> None:
        peer.finals_owed, peer.asked_at = set(peer.ids), now
        self.outbox.add_control(peer.route, self.signalling.stop(peer, slots))


def _lacking(welcome: m.Welcome, known: frozenset[str], *messages: str) -> str:
    """The features that a process needs for these settings and messages, and does not know."""
    lacking = features_needed(welcome.cell, welcome.parts).union(messages) - known
    return ", ".join(
        f"{SCHEMES[name].words} ({name})" if name in SCHEMES else name for name in sorted(lacking)
    )
