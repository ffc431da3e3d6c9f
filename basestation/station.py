"""The base station's side of the protocol, without I/O: frames and the time in, frames out."""

from collections import Counter
from typing import Protocol

import numpy as np

from basestation.cell import Cell
from basestation.clock import SlotClock
from basestation.events import EventLog
from basestation.gateway import Gateway
from basestation.job import Job
from basestation.registry import AttachError, Peer, Registry
from basestation.slots import SlotLoop
from basestation.statistics.slot_log import SlotRows
from basestation.statistics.totals import Statistics
from basestation.welcome import later_keys, welcome_for
from protocol import messages as m
from protocol.accounting import Meter, Security
from protocol.codec import VersionError, decode_uplink, encode
from protocol.errors import PeerError, RunError
from protocol.snapshot import Event, Phase
from protocol.text import id_ranges
from protocol.tun import Port

_HEARTBEAT_S = 0.5


class Observer(Protocol):
    """Whoever keeps the run's record."""

    def event(self, event: Event) -> None: ...

    def slots(self, rows: SlotRows) -> None: ...

    def sample(self, station: "Station", now: float) -> None: ...


class Station:
    """Its owner sends what is in `outbox`, passes on what arrives, and ticks at `deadline`."""

    def __init__(
        self,
        job: Job,
        run: str,
        security: Security,
        observer: Observer,
        now: float,
        port: Port | None = None,
    ) -> None:
        setup = job.scenario
        self.job, self.run, self._observer = job, run, observer
        self.outbox: list[tuple[bytes, bytes]] = []
        # Those who have asked for a snapshot. The owner answers them, when it has time.
        self.watchers: set[bytes] = set()
        self.cell = Cell(setup, job.traces)
        self.registry = Registry(setup)
        self.statistics = Statistics(setup, self.cell.radio, observer.slots)
        self.clock = SlotClock(setup.cell.slot_ms, job.realtime, job.paced)
        self.gateway = Gateway(setup, port) if port else None
        self.meter = Meter(security)
        self.events = EventLog(now, observer.event)
        self.dropped: Counter[str] = Counter()
        self._loop = SlotLoop(
            self.cell,
            self.registry,
            self.statistics,
            self.clock,
            self.meter,
            self.outbox,
            self._sample,
            self.gateway,
        )
        self.phase: Phase = "joining"
        self.failure: str | None = None
        self._last_slot = setup.slots
        self._waiting_since = now
        self.deadline = self._heartbeat_at = now + _HEARTBEAT_S

    @property
    def awaited(self) -> int:
        """How many processes have yet to bid in the open slot."""
        return len(self._loop.awaited)

    def receive(self, route: bytes, frame: bytes, now: float) -> None:
        peer = self.registry.live.get(route)
        meter = self.meter
        try:
            message = decode_uplink(frame)
            if type(message) is not tuple or peer is None:
                self._on_other(route, peer, message, len(frame), now)
                return
            meter.up.slot.add(len(frame), meter.sealing)
            self._loop.take(peer, message, now)
        except VersionError as error:
            self.dropped[error.kind] += 1
            reason = (
                f"it speaks protocol {m.PROTOCOL_VERSION}, not {error.version}; "
                "install the same slotbid on both"
            )
            self._refuse(route, reason, 0.0, now)
        except PeerError as error:
            self.dropped[error.kind] += 1
        else:
            if not self._loop.awaited:
                self._advance(now)

    def tick(self, now: float) -> None:
        if now >= self._heartbeat_at:
            self._check_liveness(now)
        self._advance(now)

    def unreachable(self, route: bytes, now: float) -> None:
        """A frame could not be sent to this route."""
        if peer := self.registry.live.get(route):
            self._lose(peer, "its connection closed", now)
            self._advance(now)

    def stop(self, now: float, failure: str | None = None) -> None:
        """End the run early: after the open slot, or at once if it has failed."""
        if self.phase in ("stopping", "done"):
            return
        self.failure = failure
        self._last_slot = self._loop.slot + self._loop.is_open
        if failure:
            self._note("failed", failure, now)
        if failure or self.phase != "running":
            self._begin_stopping(now)
        self._advance(now)

    def _advance(self, now: float) -> None:
        """Do whatever has become possible."""
        loop, clock = self._loop, self.clock
        if self.phase == "running" and loop.is_open and (not loop.awaited or now >= loop.due_at):
            try:
                loop.close(now)
            except RunError as error:
                self.stop(now, str(error))
        if self.phase == "running" and not loop.is_open:
            due = not clock.follows_wall or now >= loop.due_at
            if clock.realtime and due:
                loop.skip_to(min(clock.slot_at(now), self._last_slot))
            if due and loop.slot >= self._last_slot:
                self._begin_stopping(now)
            elif not self.registry.live:
                clock.stop(now)
                self.phase, self._waiting_since = "paused", now
                self._note("paused", "every UE is lost; waiting for one to return", now)
            elif due:
                if clock.paced:
                    clock.note_opening(loop.slot, now)
                    self._send_answers()
                loop.open(now)
        if self.phase == "stopping" and not any(p.unreported for p in self.registry.live.values()):
            self._finish(now)
        self.deadline = self._heartbeat_at
        if clock.follows_wall and self.phase == "running":
            self.deadline = min(self.deadline, loop.due_at)

    def _check_liveness(self, now: float) -> None:
        # Time in which this process itself stood still is no silence of a UE's.
        stalled_s = max(0.0, now - self._heartbeat_at - _HEARTBEAT_S)
        self._waiting_since += stalled_s
        self._heartbeat_at = now + _HEARTBEAT_S
        limit_s = self.job.lost_after_s
        idle = self.phase != "running" or self._loop.is_quiet(now, _HEARTBEAT_S)
        # A UE that has had its stop may have closed, with its final report still on the way here.
        idle = idle and self.phase != "stopping"
        for route, peer in list(self.registry.live.items()):
            if peer.asked_at is not None:
                peer.asked_at += stalled_s
                if now - peer.asked_at > limit_s:
                    self._send(route, m.Rejoin())
                    self._lose(peer, f"it gave no answer in {limit_s:g} s", now)
                    continue
            if idle:
                self._send(route, m.Wait())
        timeout_s = self.job.join_timeout_s
        if self.phase in ("joining", "paused") and now - self._waiting_since > timeout_s:
            self.stop(
                now,
                f"no process attached as UE {id_ranges(self.registry.absent_ids())} in "
                f"{timeout_s:g} s; start `slotbid ue` for each, or raise --join-timeout",
            )

    def _on_other(
        self, route: bytes, peer: Peer | None, message: object, size: int, now: float
    ) -> None:
        up, sealing = self.meter.up, self.meter.sealing
        if isinstance(message, m.Watch):
            self.watchers.add(route)
        elif isinstance(message, m.Hello):
            self._on_hello(route, peer, message, size, now)
        elif peer is None:
            self._send(route, m.Rejoin(), counted=False)
            raise PeerError("unseated")
        elif isinstance(message, m.Sample):
            up.telemetry.add(size, sealing)
            period = peer.asked_slot // m.SAMPLE_SLOTS
            if len(message.ues) != len(peer.ids) or period <= peer.sampled_period:
                raise PeerError("unexpected")
            peer.sampled_period = period
            self.statistics.reported.add_sample(peer.ues.start, message.ues)
        elif isinstance(message, m.Final):
            up.telemetry.add(size, sealing)
            first = peer.ues.start + message.offset
            ids = set(range(first, first + len(message.ues)))
            if not ids or not ids <= peer.unreported:
                raise PeerError("unexpected")
            self.statistics.reported.add_final(first, message.ues)
            peer.unreported -= ids
            peer.asked_at = now if peer.unreported else None
        elif isinstance(message, m.Packet | m.Arrived):
            ue = peer.ues.start + message.ue
            if not self.gateway or ue not in peer.ids:
                raise PeerError("unexpected")
            if isinstance(message, m.Packet):
                up.data.add(size, sealing)
                self.gateway.deliver(ue, message.data)
            else:
                up.telemetry.add(size, sealing)
                self.gateway.note(ue, message, self._loop.slot)
        elif isinstance(message, m.Abort):
            up.join.add(size, sealing)
            if self.phase == "stopping":
                self.failure = self.failure or message.reason
            self.stop(now, message.reason)
        self._advance(now)

    def _on_hello(
        self, route: bytes, attached: Peer | None, hello: m.Hello, size: int, now: float
    ) -> None:
        peer = self.registry.known(hello.token)
        if attached or self.phase == "done":
            raise PeerError("unexpected")
        if peer is None:
            try:
                peer = self._admit(hello)
            except AttachError as error:
                retry_s = self.job.lost_after_s + 1.0 if error.for_now else 0.0
                self._refuse(route, str(error), retry_s, now)
                return
            self._note("joined", f"{peer.name} joined" + (hello.label and f": {hello.label}"), now)
        elif not peer.route:
            self._note("returned", f"{peer.name} returned", now)
        self.registry.connect(peer, route)
        self.statistics.note_return(peer.ues)
        self.meter.add_connection()
        self.meter.up.join.add(size, self.meter.sealing)
        self._send(
            route, welcome_for(peer.ids, self.job, self.run, self.cell.reports, peer.last_grant)
        )
        peer.grant = None  # the welcome brings it
        if self.phase == "stopping":
            self._send_stop(peer, now)
        elif peer in self._loop.awaited:
            self._loop.ask([peer], now)
        elif self.phase == "paused" or (
            self.phase == "joining" and self.registry.attached == self.job.scenario.ues
        ):
            self._note("running", "slots are running", now)
            self.phase = "running"
            self.clock.start(self._loop.slot, now)

    def _admit(self, hello: m.Hello) -> Peer:
        if hello.run is not None:
            ours = hello.run == self.run
            raise AttachError("another process has its UE id" if ours else "its run has ended")
        if self.phase == "stopping":
            raise AttachError("the run is ending; start the UE again for the next")
        first = self.registry.first_id(hello)
        if not hello.revision and (keys := later_keys(range(first, first + hello.count), self.job)):
            raise AttachError(
                f"this cell uses {', '.join(keys)}, which its slotbid is too old for; upgrade it"
            )
        peer, displaced = self.registry.admit(hello, first)
        for old in displaced:
            if old.asked_slot >= 0:
                self.statistics.note_death(old.ues)
        self._loop.attach(peer)
        return peer

    def _lose(self, peer: Peer, cause: str, now: float) -> None:
        self.registry.disconnect(peer)
        self._loop.drop(peer)
        self.statistics.note_silence(peer.ues)
        if self.phase != "stopping" or peer.unreported:
            self._note("lost", f"{peer.name} is lost: {cause}", now)

    def _begin_stopping(self, now: float) -> None:
        self.clock.stop(now)
        self.phase = "stopping"
        self._loop.abandon()
        for peer in self.registry.live.values():
            self._send_stop(peer, now)

    def _send_stop(self, peer: Peer, now: float) -> None:
        peer.unreported, peer.asked_at = set(peer.ids), now
        self._send(peer.route, m.Stop(slots=self._loop.slot, last_grant=peer.last_grant))

    def _finish(self, now: float) -> None:
        self.phase = "done"
        self.statistics.accumulate()
        silent = [
            ue for ue in range(self.job.scenario.ues) if ue not in self.statistics.reported.outcomes
        ]
        self.statistics.note_death(np.array(silent, int))
        self._note("ended", f"the run ended after {self._loop.slot} slots", now)

    def _send_answers(self) -> None:
        """The way back is not scheduled: what the network has sent goes down with the next slot."""
        for ue, packet in self.gateway.answers() if self.gateway else ():
            if (peer := self._loop.peer_of[ue]) and peer.route:
                frame = encode(m.Packet(ue=ue - peer.ues.start, data=packet))
                self.outbox.append((peer.route, frame))
                self.meter.down.data.add(len(frame), self.meter.sealing)

    def _sample(self, now: float) -> None:
        self.statistics.accumulate()
        self.statistics.history.add_sample(self.statistics.reported)
        self._observer.sample(self, now)

    def _refuse(self, route: bytes, reason: str, retry_s: float, now: float) -> None:
        self._send(route, m.Refuse(reason=reason, retry_s=retry_s), counted=False)
        if not self.events.recent or self.events.recent[-1].text != f"refused a UE: {reason}":
            self._note("refused", f"refused a UE: {reason}", now)

    def _send(self, route: bytes, message: m.Control, counted: bool = True) -> None:
        frame = encode(message)
        self.outbox.append((route, frame))
        if counted:
            self.meter.down.join.add(len(frame), self.meter.sealing)

    def _note(self, kind: str, text: str, now: float) -> None:
        self.events.add(kind, text, self._loop.slot, now)
