"""A UE process's way into and out of the cell: its hello, its loss, its return and its stop."""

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


class Attachment:
    def __init__(
        self,
        job: Job,
        run: str,
        registry: Registry,
        signalling: Signalling,
        statistics: Statistics,
        outbox: Outbox,
        events: EventLog,
    ) -> None:
        self._job, self._run = job, run
        self._registry, self._signalling, self._statistics = registry, signalling, statistics
        self._outbox, self._events = outbox, events
        # None until the peers are told that the run is over.
        self._slots_run: int | None = None

    def attach(self, route: bytes, hello: m.Hello, now: float) -> None:
        """Welcome a new process, or a known one on a new connection. May raise AttachError."""
        peer = self._registry.known(hello.token)
        if peer is None:
            peer = self._admit(hello)
            label = f": {hello.label}" if hello.label else ""
            self._events.add("joined", f"{peer.name} joined{label}", now)
        elif not peer.route:
            self._events.add("returned", f"{peer.name} returned", now)
        self._registry.connect(peer, route)
        self._statistics.note_return(peer.ues)
        peer.log.asked.clear()
        peer.log.end_outage(self._statistics.slots)
        welcome = welcome_for(peer.ids, self._job, self._run)
        self._signalling.attach(peer, welcome, now)
        if self._slots_run is not None:
            self._send_stop(peer, self._slots_run, now)

    def _admit(self, hello: m.Hello) -> Peer:
        if hello.run is not None:
            ours = hello.run == self._run
            raise AttachError("another process has its UE id" if ours else "its run has ended")
        if self._slots_run is not None:
            raise AttachError("the run is ending; start the UE again for the next")
        first = self._registry.first_id(hello)
        welcome = welcome_for(range(first, first + hello.count), self._job, self._run)
        if lacking := _lacking(welcome, hello.known_features()):
            raise AttachError(
                f"this cell uses {lacking}, which its hello does not list in `features`; "
                "install the base station's slotbid on its host, or add that to your own UE"
            )
        host = printable(self._job.host_of(first) or hello.host or "unnamed")
        peer, displaced = self._registry.admit(hello, first, host)
        for old in displaced:
            old.log.end_outage(self._statistics.slots)
            self._statistics.take_back(self._signalling.release(old))
            if old.asked_slot >= 0:
                self._statistics.note_death(old.ues)
        return peer

    def refuse(self, route: bytes, error: AttachError, now: float) -> None:
        retry_s = self._job.lost_after_s + 1.0 if error.for_now else 0.0
        self._outbox.add_uncounted(route, m.Refuse(reason=str(error), retry_s=retry_s))
        self._events.add_refusal(str(error), now)

    def lose(self, peer: Peer, cause: str, now: float) -> None:
        self._registry.disconnect(peer)
        self._signalling.detach(peer)
        self._statistics.note_silence(peer.ues, self._job.scenario.cell.scheme.has_padding)
        if self._slots_run is None or peer.finals_owed:
            self._events.add("lost", f"{peer.name} is lost: {cause}", now)
            if peer.asked_slot >= 0:
                peer.log.begin_outage(self._statistics.slots)

    def lose_the_silent(self, stalled_s: float, now: float) -> None:
        """The last `stalled_s`, in which this process itself stood still, count against no one."""
        limit_s = self._job.lost_after_s
        for peer in list(self._registry.live.values()):
            if peer.asked_at is not None:
                peer.asked_at += stalled_s
                if now - peer.asked_at > limit_s:
                    self._outbox.add_control(peer.route, m.Rejoin())
                    self.lose(peer, f"it gave no answer in {limit_s:g} s", now)

    def announce_changes(self, job: Job) -> None:
        """Tell each process whose traffic is other in this job. A lost one is told when it returns.

        Raises InputError, and tells none, if one of them could not follow.
        """
        groups = zip(job.scenario.numbered_groups(), self._job.scenario.group, strict=True)
        changed = {ue for (ids, new), old in groups if new.traffics != old.traffics for ue in ids}
        peers = [peer for peer in self._registry.peers if not changed.isdisjoint(peer.ids)]
        welcomes = {peer: welcome_for(peer.ids, job, self._run) for peer in peers}
        for peer, welcome in welcomes.items():
            if lacking := _lacking(welcome, peer.features, "update"):
                raise InputError(
                    f"the process of {peer.name} does not know {lacking}, which this change of its "
                    "traffic needs; upgrade it, or change only the channel"
                )
        self._job = job
        for peer, welcome in welcomes.items():
            if peer.route:
                update = m.Update(parts=welcome.parts, traces=welcome.traces)
                self._outbox.add_control(peer.route, update)

    def ask_all_to_wait(self) -> None:
        for route in self._registry.live:
            self._outbox.add_control(route, m.Wait())

    def stop_all(self, slots: int, now: float) -> None:
        """Tell each peer that the run is over, which asks for its final reports."""
        self._slots_run = slots
        for peer in self._registry.live.values():
            self._send_stop(peer, slots, now)

    def release_all(self) -> None:
        """The run has ended. A process that gave no final report counts as dead."""
        statistics, release = self._statistics, self._signalling.release
        statistics.take_back([grant for peer in self._registry.peers for grant in release(peer)])
        statistics.note_death(np.flatnonzero(~statistics.reported.is_final))

    def _send_stop(self, peer: Peer, slots: int, now: float) -> None:
        peer.finals_owed, peer.asked_at = set(peer.ids), now
        self._outbox.add_control(peer.route, self._signalling.stop(peer, slots))


def _lacking(welcome: m.Welcome, known: frozenset[str], *messages: str) -> str:
    """The features that a process needs for these settings and messages, and does not know."""
    lacking = features_needed(welcome.cell, welcome.parts).union(messages) - known
    return ", ".join(
        f"{SCHEMES[name].words} ({name})" if name in SCHEMES else name for name in sorted(lacking)
    )
