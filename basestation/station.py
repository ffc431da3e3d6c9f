"""The base station's side of the protocol, without I/O: frames and the time in, frames out.

`Station._next_phase` has every transition between the phases of a run:

    joining   until every UE id is held by a process, or in an open cell any
    running   until its last slot has ended. `stop` makes the open slot the last
    paused    in place of running, while no process is attached, or a user has paused the cell
    stopping  until each process has sent its final report, or has been silent and is lost
    done

A failure leads to stopping at once: a policy's error, a UE's abort, or the join timeout.
"""

import math
from collections import Counter, deque
from typing import Protocol

from msgspec.structs import replace

from basestation.cell import Cell
from basestation.changes import Plan, changed_job
from basestation.clocks import make_clock
from basestation.job import Job, Move
from basestation.peers.attachment import Attachment
from basestation.peers.gateway import Gateway
from basestation.peers.inbox import Inbox
from basestation.peers.inspection import Details, Polls
from basestation.peers.membership import Membership
from basestation.peers.outbox import Outbox
from basestation.peers.registry import AttachError, Peer, Registry
from basestation.peers.telemetry import Telemetry
from basestation.peers.updates import check_movers, send_updates
from basestation.presence import Presence
from basestation.signalling.base import Signalling
from basestation.slots import SlotLoop
from basestation.statistics.events import EventLog
from basestation.statistics.timeline import Timeline, totals_of
from basestation.statistics.totals import Progress, RowReader, Statistics
from protocol import messages as m
from protocol.accounting import HANDSHAKE_BYTES, Meter, Security
from protocol.codec import Request, VersionError, decode_uplink
from protocol.errors import InputError, PeerError, RunError
from protocol.scenario import NEVER
from protocol.snapshot import Event, Phase, Totals
from protocol.text import id_ranges, plain
from protocol.tun import Port

_HEARTBEAT_S = 0.5
_MAX_REQUESTS = 256
_ALL_LOST = "every UE is lost; waiting for one to return"
_EMPTY = "the cell is empty; waiting for a UE to join"


class Observer(RowReader, Protocol):
    """Whoever keeps the run's record."""

    def event(self, event: Event) -> None: ...

    def sample(self, station: "Station", progress: Progress, now: float) -> None: ...

    def heartbeat(self, station: "Station", now: float) -> None: ...

    def moves(self, moves: list[Move]) -> None:
        """Joins and leaves that the scenario does not hold."""

    def packets(self, first_id: int, fates: list[m.Fate]) -> None:
        """Rows of the packet log, from the process whose UEs start at this id."""

    def changed(self, station: "Station") -> None:
        """The station's job has a new scenario."""


class Station:
    """Its owner sends what is in `outbox`, passes on what arrives, and ticks at `deadline`.

    Only the public methods call `_advance`, as their last step. So it never runs inside itself.
    """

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
        self.job, self._observer = job, observer
        self.cell = Cell(setup, job.traces)
        self.registry = Registry(setup)
        presence = Presence(job, observer.moves)
        self.statistics = statistics = Statistics(setup, self.cell, presence, observer)
        self.clock = make_clock(job)
        self.gateway = Gateway(setup, port) if port else None
        self.up, self.down = (Meter(security, size) for size in HANDSHAKE_BYTES[security])
        outbox = Outbox(self.down)
        scheme: type[Signalling] = setup.cell.scheme.end_in("basestation.signalling")
        self.signalling = signalling = scheme(
            self.cell, self.registry, self.clock, outbox, self.statistics.report_log
        )
        self.events = EventLog(now, lambda: self._slots.slot, observer.event)
        cell, registry, events = self.cell, self.registry, self.events
        self.membership = membership = Membership(
            presence, cell, registry, signalling, statistics, outbox, events
        )
        self._attachment = Attachment(
            job, run, registry, signalling, statistics, outbox, events, membership
        )
        self._slots: SlotLoop = SlotLoop(
            cell, self.clock, membership, self.gateway, registry, signalling, statistics, outbox
        )
        self.telemetry = Telemetry(setup.cell.report_timing, statistics, signalling)
        self.details, self.polls = Details(outbox), Polls(cell, registry, outbox)
        self._inbox = Inbox(
            self._attachment,
            self.telemetry,
            self.details,
            self.polls,
            self.gateway,
            self.up,
            outbox,
            observer.packets,
        )
        self.outbox = outbox.frames
        self.dropped: Counter[str] = Counter()
        # What watchers have asked for, after their routes. The owner has them answered.
        self.requests: deque[tuple[bytes, Request]] = deque(maxlen=_MAX_REQUESTS)
        self.timeline = Timeline(self.totals(now), setup, self.presence)

        self.phase: Phase = "joining"
        self.failure: str | None = None
        self._is_told_to_stop = False
        self._end_slot = setup.slots  # the first that is not run
        self._pause_slot = 0 if job.starts_paused else NEVER  # the first that waits for a user
        self._lacks_ues = True  # until the first slot, and after the loss of the last process
        self._waiting_since = now  # for UEs, while joining or paused
        self.deadline = self._heartbeat_at = now + _HEARTBEAT_S

    @property
    def run(self) -> str:
        return self._attachment.run

    @property
    def presence(self) -> Presence:
        return self.membership.presence

    @property
    def change_slot(self) -> int:
        """The first slot from which the scenario can still be changed."""
        return max(self._slots.next_slot, 1)

    @property
    def is_paused_by_user(self) -> bool:
        return self._pause_slot != NEVER

    @property
    def bids_due_at(self) -> float:
        """When the open slot closes without the missing bids. Infinite if it waits for them all."""
        return self.clock.closes_at(self._slots.slot) if self.signalling.awaited else math.inf

    def totals(self, now: float) -> Totals:
        self.statistics.accumulate()
        running_s, attached = self.clock.running_s(now), self.registry.attached
        return totals_of(self.statistics, self.presence, (self.up, self.down), running_s, attached)

    def receive(
        self, route: bytes, frame: bytes, now: float, arrived_at: float | None = None
    ) -> None:
        """A frame that has waited for others says when it `arrived_at`, for its round trip."""
        peer = self.registry.live.get(route)
        try:
            message = decode_uplink(frame, self.signalling.decode)
            if peer and isinstance(message, m.SlotMessage) and self.phase != "done":
                self.up.slot[len(frame)] += 1
                self.signalling.take(peer, message, arrived_at or now)
                may_advance = not self.signalling.awaited  # only the last answer can end a slot
            else:
                self._on_control(route, peer, message, len(frame), now)
                may_advance = True
        except VersionError as error:
            self.dropped[error.kind] += 1
            self._attachment.refuse(route, _other_version(error.version), now)
        except PeerError as error:
            self.dropped[error.kind] += 1
        else:
            if may_advance:
                self._advance(now)

    def tick(self, now: float) -> None:
        if now >= self._heartbeat_at:
            self._heartbeat(now)
        self._advance(now)

    def unreachable(self, route: bytes, now: float) -> None:
        """A frame could not be sent to this route."""
        if peer := self.registry.live.get(route):
            self._attachment.lose(peer, "its connection closed", now)
            self._advance(now)

    def stop(self, now: float) -> None:
        """End the run early, after the open slot."""
        self._is_told_to_stop = True
        self._end_slot = self._slots.next_slot
        self._advance(now)

    def pause(self, now: float) -> None:
        """Open no further slot. The UEs are told to wait, for however long it lasts."""
        if not self.is_paused_by_user:
            self._pause_slot = self._slots.next_slot
            self.events.add("control", "a user paused the cell", now)
        self._advance(now)

    def step(self, now: float) -> None:
        """Let a cell that a user has paused run one more slot."""
        if self.is_paused_by_user:
            self._pause_slot += 1
        self._advance(now)

    def resume(self, now: float) -> None:
        if self.is_paused_by_user:
            self._pause_slot, self._waiting_since = NEVER, now
            self.events.add("control", "a user resumed the cell", now)
        self._advance(now)

    def set_speed(self, speed: float, now: float) -> None:
        """As a multiple of real time. Only in lockstep may it be infinite."""
        self.clock.set_speed(speed, self._slots.slot, now)
        if self.job.realtime or self.job.paced:
            self.job = replace(self.job, speed=speed)
        text = f"{plain(speed)}× real time" if speed < math.inf else "the most that it can reach"
        self.events.add("speed", f"a user set the speed to {text}", now)
        self._advance(now)

    def change(self, plan: Plan, now: float) -> None:
        """It takes effect at `change_slot`. If it raises InputError, nothing has changed."""
        if self.phase in ("stopping", "done") or self._is_told_to_stop:
            raise InputError("the run is ending; make the change earlier")
        job = changed_job(self.job, plan, self.change_slot)
        check_movers(self.registry, plan.movers)
        send_updates(self.job, job, self.run, self.registry, self._attachment.outbox)
        self.job = self._attachment.job = job
        if plan.changes:
            self.cell.change(job.scenario, job.traces)
        for number, (ids, _) in enumerate(job.scenario.numbered_groups()):
            if number in plan.present:
                self.membership.request(ids, plan.present[number], self.change_slot)
        self._observer.changed(self)
        self.events.add("changed", plan.text, now, self.change_slot)

    def _advance(self, now: float) -> None:
        """Do all that has become possible: close a slot, change the phase, and open a slot."""
        slots, clock = self._slots, self.clock
        if self.phase == "running" and self.failure is None:
            self._finish_slots(now)
        if self._attachment.leavers and not slots.is_open:
            self._attachment.see_off(slots.slot, now)
        while (phase := self._next_phase(now)) != self.phase:
            self._enter(phase, now)
        self.deadline = self._heartbeat_at
        if self.phase == "running":
            if not slots.is_open and now >= clock.opens_at(slots.slot):
                slots.open(now)
            if not slots.is_open:
                next_at = clock.opens_at(slots.slot)
            else:
                next_at = clock.closes_at(slots.slot) if self.signalling.awaited else now
            if next_at < self.deadline:
                self.deadline = next_at

    def _next_phase(self, now: float) -> Phase:
        """The first case that holds decides. A peer is a UE process, and is live unless lost."""
        slots, attached = self._slots, self.registry.attached
        match self.phase:
            case "running" if self.failure is not None:
                return "stopping"
            case "running" if slots.slot >= self._end_slot and self._last_slot_has_ended(now):
                return "stopping"
            case "running":
                return "running" if attached and slots.slot < self._pause_slot else "paused"
            case "joining" | "paused" if self.failure is not None or self._is_told_to_stop:
                return "stopping"
            case "joining" if attached >= (1 if self.job.is_open else self.job.scenario.ues):
                return "running" if self._pause_slot else "paused"
            case "paused" if attached and slots.slot < self._pause_slot:
                return "running"
            case "stopping" if not any(peer.finals_owed for peer in self.registry.live.values()):
                return "done"
        return self.phase

    def _enter(self, phase: Phase, now: float) -> None:
        self.phase = phase
        match phase:
            case "running":
                if self._lacks_ues:
                    self.events.add("running", "slots are running", now)
                self._lacks_ues = False
                self.clock.start(self._slots.slot, now)
            case "paused":
                if not self.registry.attached:
                    self.events.add("paused", _EMPTY if self.job.is_open else _ALL_LOST, now)
                    self._lacks_ues = True
                self.clock.stop(now)
                self._waiting_since = now
            case "stopping":
                self.clock.stop(now)
                self._slots.abandon()
                self._attachment.stop_all(self._slots.slot, self.failure, now)
            case "done":
                self._attachment.release_all()
                self.events.add("ended", f"the run ended after {self._slots.slot} slots", now)

    def _last_slot_has_ended(self, now: float) -> bool:
        """On the wall clock, a slot that was decided early still takes its time."""
        return now >= self.clock.opens_at(self._end_slot)

    def _finish_slots(self, now: float) -> None:
        """Close the open slot if its bids are in or its time is up. The clock may skip the next."""
        slots = self._slots
        if slots.is_open:
            if self.signalling.awaited and now < self.clock.closes_at(slots.slot):
                return
            if progress := self.telemetry.finished_sample(slots.slot):
                self._add_sample(progress, now)
            try:
                slots.close(now)
            except RunError as error:  # of the policy
                self._fail(str(error), now)
                return
        if self.clock.timeliness:
            end_slot = min(self._end_slot, self._pause_slot)
            slots.skip(self.clock.skipped(slots.slot, end_slot, now), now)

    def _add_sample(self, progress: Progress, now: float) -> None:
        self.timeline.add(self.totals(now), self.statistics, progress.slots)
        self._observer.sample(self, progress, now)

    def _fail(self, reason: str, now: float) -> None:
        """The first failure is the run's. While the run is stopping, it is no event of its own."""
        if self.phase in ("joining", "running", "paused"):
            self.events.add("failed", reason, now)
        if self.phase != "done":
            self.failure = self.failure or reason

    def _heartbeat(self, now: float) -> None:
        """Find out who is silent, and show the others that the base station is still there."""
        # Time in which this process itself stood still is no silence of a UE's.
        stalled_s = max(0.0, now - self._heartbeat_at - _HEARTBEAT_S)
        self._waiting_since += stalled_s
        self._heartbeat_at = now + _HEARTBEAT_S
        self._attachment.lose_the_silent(stalled_s, now)
        self._observer.heartbeat(self, now)

        stands_still = self.phase in ("joining", "paused")
        is_quiet = now - self.signalling.asked_at >= _HEARTBEAT_S
        self._attachment.ask_to_wait(also_the_active=stands_still or is_quiet)
        waits_for_ues = self.phase == "joining" or (stands_still and not self.is_paused_by_user)
        if waits_for_ues and now - self._waiting_since > self.job.join_timeout_s:
            self._fail(self._why_no_slot_ran(), now)

    def _why_no_slot_ran(self) -> str:
        timeout_s = self.job.join_timeout_s
        if self.job.is_open:
            return (
                f"no UE joined in {timeout_s:g} s; start `slotbid ue`, or leave out --join-timeout"
            )
        missing = (ue for ue, is_here in enumerate(self.registry.are_attached) if not is_here)
        return (
            f"no process attached as UE {id_ranges(missing)} in {timeout_s:g} s; "
            "start `slotbid ue` for each, or raise --join-timeout"
        )

    def _on_control(
        self, route: bytes, peer: Peer | None, message: object, size: int, now: float
    ) -> None:
        if isinstance(message, Request):
            self.requests.append((route, message))
        elif isinstance(message, m.Hello) and self.phase == "done":
            raise PeerError("unexpected")
        elif peer is None:
            self._inbox.from_stranger(route, message, size, self._slots.next_slot, now)
        else:
            try:
                self._inbox.from_peer(peer, message, size, self._slots.slot, now)
            except RunError as abort:
                self._fail(str(abort), now)


def _other_version(version: int) -> AttachError:
    return AttachError(
        f"it speaks protocol {m.PROTOCOL_VERSION}, not {version}; install the same slotbid on both"
    )
