"""A UE process's side of the protocol, without I/O: frames and the time in, frames out."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from msgspec.structs import replace

from protocol import messages as m
from protocol.codec import ArrayDecoder, VersionError, decode_downlink, decode_states, encode
from protocol.errors import InputError, NoRoomError, PeerError, RunError
from protocol.resolver import did_not_resolve
from protocol.timing import SAMPLE_SLOTS
from protocol.tun import Port
from protocol.ue_settings import FEATURES
from ue.device import Device
from ue.packet_log import PacketLog
from ue.signalling.base import Signalling
from ue.telemetry import counters_of, detail_of, final_outcomes, queues_of, warmup_counters
from ue.welcome_check import check_welcome

# A link is `joining` until its first welcome, and then `attached`. A later hello makes it
# `returning` until the next welcome. A stop, or a welcome that it cannot run, makes it `finished`.
State = Literal["joining", "attached", "returning", "finished"]
_HELLO_AGAIN_S = 2.0
_RETRY_S = 0.5
_FINAL_PIECE = 20
# No UE catches up on more slots than this at once, so no one message can keep it busy for long.
_LONGEST_GAP_SLOTS = 10**7


class Link:
    """One process's part in one run. It ends as `finished`, or by raising RunError."""

    # These exist from the first welcome on.
    welcome: m.Welcome
    device: Device
    signalling: Signalling

    def __init__(
        self,
        hello: m.Hello,
        now: float,
        wait_s: float = 60.0,
        silence_limit_s: float = 10.0,
        ports: Sequence[Port] = (),
    ) -> None:
        self._hello = replace(hello, features=FEATURES, live=len(ports))
        self._ports = ports
        self._wait_s, self._silence_limit_s = wait_s, silence_limit_s
        self._heard_at = self._asked_at = self._ticked_at = now
        self._refusals: list[m.Refuse] = []  # since the last welcome
        self._retry_at: float | None = None
        self.state: State = "joining"
        self._decode_array: ArrayDecoder = decode_states  # until the welcome names the scheme
        self._next_sample = self._sample_slots = SAMPLE_SLOTS
        self.dropped: Counter[str] = Counter()
        # Why this process asked the base station to stop the run, if it did.
        self.failure: str | None = None
        # Why the run failed, if the base station has said that it did.
        self.run_failure: str | None = None
        self._is_leaving = False
        self._packet_log: PacketLog | None = None

    @property
    def has_joined(self) -> bool:
        return self._hello.run is not None

    @property
    def can_leave(self) -> bool:
        return self.has_joined and bool(self.welcome.is_open)

    @property
    def has_left(self) -> bool:
        return self._is_leaving and self.state == "finished"

    def leave(self) -> list[bytes]:
        """Ask to leave an open cell. The link goes on until the base station stops it."""
        self._is_leaving = True
        return [encode(m.Leave())] if self.state == "attached" else []

    def hello(self, now: float) -> bytes:
        if self.state == "attached":
            self.state = "returning"
        self._asked_at, self._retry_at = now, None
        return encode(self._hello)

    def receive(self, frame: bytes, now: float) -> list[bytes]:
        """The frames that answer this one."""
        try:
            message = decode_downlink(frame, self._decode_array)
            if isinstance(message, m.SlotMessage):
                replies = self._on_slot(message)
            else:
                replies = self._on_control(message, now)
        except VersionError as error:
            if self.state == "joining":
                raise RunError(
                    f"the base station speaks protocol {error.version} and this UE speaks "
                    f"{m.PROTOCOL_VERSION}; install the same slotbid on both"
                ) from None
            self.dropped[error.kind] += 1
            return []
        except PeerError as error:
            self.dropped[error.kind] += 1
            return []
        self._heard_at = now
        return replies

    def should_reconnect(self, now: float, unresolved_name: str | None = None) -> bool:
        """Call several times a second. If true, open a new connection and say `hello` on it."""
        # Time in which this process itself stood still is no silence of the base station's.
        if now - self._ticked_at > 1.0:
            self._heard_at = min(now, self._heard_at + now - self._ticked_at)
        self._ticked_at = now
        silence_s = now - self._heard_at
        if self.state == "joining" and self._refusals and silence_s > _HELLO_AGAIN_S:
            raise _refused(self._refusals[-1])  # and the run has ended since
        if self.state == "joining" and silence_s > self._wait_s:
            if unresolved_name:
                raise RunError(did_not_resolve(unresolved_name, self._wait_s))
            raise RunError(
                f"no base station answered in {self._wait_s:g} s; check that `slotbid bs` runs "
                "at that address and that no firewall is in the way, or raise --wait"
            )
        if self.state != "joining" and silence_s > self._silence_limit_s:
            raise RunError(
                f"the base station has been silent for {self._silence_limit_s:g} s: it has "
                "ended, or the link is down; with --stay this UE would keep trying"
            )
        if self._retry_at is not None:
            return now >= self._retry_at
        limit_s = _HELLO_AGAIN_S
        if self.state == "attached":
            limit_s = max(limit_s, min(self.welcome.lost_after_s, self._silence_limit_s / 2))
        return now - max(self._heard_at, self._asked_at) > limit_s

    def _on_slot(self, message: m.SlotMessage) -> list[bytes]:
        if self.state != "attached":
            raise PeerError("unexpected")
        if self.failure:
            return [self._abort(self.failure)]
        device, signalling, slot = self.device, self.signalling, message.slot
        if slot <= device.slot:
            return [signalling.answer_again(slot)]
        if slot >= self.welcome.slots:
            raise PeerError("out_of_range")
        gap = slot - device.slot
        if gap > self._sample_slots and (gap := device.slots_to_play(slot)) > _LONGEST_GAP_SLOTS:
            raise _too_long_a_gap(gap)
        replies = []
        try:
            signalling.take_grants(message)
            if slot >= self._next_sample:
                self._next_sample = slot - slot % self._sample_slots + self._sample_slots
                warmup = warmup_counters(device, slice(None))
                replies.append(encode(m.Sample(ues=tuple(counters_of(device)), warmup=warmup)))
                if self._packet_log:
                    self._packet_log.end_piece()
            answer = signalling.answer(slot)
        except RunError as error:
            if gap > self._sample_slots:  # an outage that overflows one queue must not end the run
                raise RunError(f"after an outage of {gap} slots, {error}") from None
            return [self._abort(str(error))]
        for source in device.live:
            replies += map(encode, source.messages())
        if self._packet_log:
            replies += self._packet_log.take_unsent()
        replies.append(answer)
        return replies

    def _abort(self, reason: str) -> bytes:
        self.failure = reason
        return encode(m.Abort(reason=reason[: m.MAX_REASON]))

    def _on_control(self, message: object, now: float) -> list[bytes]:
        match self.state, message:
            case "joining", m.Welcome() as welcome:
                return self._start(welcome)
            case "returning", m.Welcome() as welcome:
                if welcome.run != self.welcome.run:
                    raise PeerError("stale")
                self._take_changes(welcome)
                return self._attach(welcome)
            case "joining" | "returning", m.Refuse() as refusal:
                # An id may be held by a process that has died but is not yet known to be lost.
                # Tries are counted and not timed, since this process may itself stand still.
                self._refusals.append(refusal)
                if len(self._refusals) * _RETRY_S > refusal.retry_s:
                    raise _refused(refusal)
                self._retry_at = now + _RETRY_S
            case "attached", m.Refuse() if self.failure:  # an open cell goes on without it
                self.state = "finished"
            case "attached", m.Present() as roster:
                self._take_roster(roster)
            case "attached", m.Rejoin():
                return [self.hello(now)]
            case "attached", m.Stop() as stop:
                return self._on_stop(stop)
            case "attached", m.Update() as update:
                self._take_changes(update)
            case "attached", m.Inspect(ue=ue) if ue < self.device.count:
                return [encode(detail_of(self.device, ue))]
            case "attached", m.Poll():
                return [encode(queues_of(self.device))]
            case "attached", m.Log(taken=pieces):
                self._packet_log = self._packet_log or PacketLog(self.device.writable_queues)
                self._packet_log.note_taken(pieces)
            case "attached", m.Packet() as packet:
                for source in self.device.live:
                    if source.ue == packet.ue:
                        source.port.write(packet.data)
            case ("attached", m.Wait()) | (_, m.Rejoin()):
                pass
            case _:
                raise PeerError("unexpected")
        return []

    def _start(self, welcome: m.Welcome) -> list[bytes]:
        check_welcome(welcome, self._hello.count)
        try:
            self.device = Device(welcome, self._ports)
            self.signalling = welcome.cell.scheme.end_in("ue.signalling")(welcome, self.device)
        except (InputError, RunError, ValueError) as error:
            self.state = "finished"
            return [self._abort(f"UE {welcome.parts[0].first_id} cannot start: {error}")]
        self._decode_array = self.signalling.decode
        self._next_sample = self._sample_slots = welcome.cell.report_timing.sample_slots
        self.welcome, self._hello = welcome, replace(self._hello, run=welcome.run)
        return self._attach(welcome)

    def _attach(self, welcome: m.Welcome) -> list[bytes]:
        for roster in welcome.present or ():
            self._take_roster(roster)
        self.state, self._refusals = "attached", []
        if self._packet_log:
            self._packet_log.note_new_connection()
        try:
            self.signalling.resume(welcome)
        except RunError as error:
            return [self._abort(str(error))]
        return self.leave() if self._is_leaving else []

    def _take_roster(self, roster: m.Present) -> None:
        if roster.slot > self.device.slot:  # or else it has come before
            self.device.timetable.add_roster(roster)

    def _take_changes(self, message: m.Update | m.Welcome) -> None:
        """A process that was away when a group was changed learns of it in its next welcome."""
        if message.parts != self.welcome.parts:
            changed = replace(self.welcome, parts=message.parts, traces=message.traces)
            check_welcome(changed, self.device.count)
            self.welcome = changed
            self.device.take_changes(changed)

    def _on_stop(self, stop: m.Stop) -> list[bytes]:
        device = self.device
        if stop.slots > self.welcome.slots:
            raise PeerError("out_of_range")
        if (gap := device.slots_to_play(stop.slots - 1)) > _LONGEST_GAP_SLOTS:
            raise _too_long_a_gap(gap)
        replies = []
        try:
            replies += self.signalling.finish(stop)
            if device.slots_to_play(stop.slots - 1):
                device.admit(stop.slots - 1)
            outcomes = final_outcomes(device, self.can_leave or bool(stop.with_delay_counts))
        except RunError as error:
            outcomes = []
            replies.append(self._abort(str(error)))
        for source in device.live:
            replies += map(encode, source.last_messages())
        if log := self._packet_log:
            log.add_waiting(device.slot + 1)
            log.end_piece()
            replies += log.take_unsent()
        for offset in range(0, len(outcomes), _FINAL_PIECE):
            ues = slice(offset, offset + _FINAL_PIECE)
            warmup = warmup_counters(device, ues)
            replies.append(encode(m.Final(offset=offset, ues=tuple(outcomes[ues]), warmup=warmup)))
        self.state, self.run_failure = "finished", stop.failure or None
        return replies


def _refused(refusal: m.Refuse) -> RunError:
    kind = NoRoomError if refusal.retry_s else RunError
    return kind(f"the base station refused this UE: {refusal.reason}")


def _too_long_a_gap(slots: int) -> RunError:
    return RunError(f"this UE missed {slots} slots, too many to catch up on; start it again")
