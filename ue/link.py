"""A UE process's side of the protocol, without I/O: frames and the time in, frames out."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from protocol import messages as m
from protocol.codec import (
    ArrayDecoder,
    VersionError,
    decode_downlink,
    decode_slot,
    encode,
)
from protocol.errors import InputError, PeerError, RunError
from protocol.timing import SAMPLE_SLOTS
from protocol.tun import Port
from ue.device import Device
from ue.signalling.catalogue import SCHEMES
from ue.welcome_check import check_welcome

_HELLO_AGAIN_S = 2.0
_RETRY_S = 0.5
_FINAL_PIECE = 20
# No UE catches up on more slots than this at once, so no one message can keep it busy for long.
_LONGEST_GAP_SLOTS = 10**7


class Link:
    """One process's part in one run. It ends with `finished`, or by raising RunError."""

    def __init__(
        self,
        token: bytes,
        count: int,
        first_id: int | None,
        now: float,
        wait_s: float = 60.0,
        silence_limit_s: float = 10.0,
        label: str = "",
        host: str = "",
        ports: Sequence[Port] = (),
    ) -> None:
        self._hello = m.Hello(
            token=token,
            count=count,
            first_id=first_id,
            label=label[:100],
            host=host[:100],
            revision=m.REVISION,
            live=len(ports),
        )
        self._ports = ports
        self._count = count
        self._wait_s, self._silence_limit_s = wait_s, silence_limit_s
        self._heard_at = self._asked_at = self._ticked_at = now
        self._refusals = 0
        self._retry_at: float | None = None
        self._attached = False
        self._decode_array: ArrayDecoder = decode_slot  # until the welcome names the scheme
        self._next_sample = self._sample_slots = SAMPLE_SLOTS
        self.welcome: m.Welcome | None = None
        self.dropped: Counter[str] = Counter()
        self.finished = False
        # Why this process asked the base station to stop the run, if it did.
        self.failure: str | None = None

    def hello(self, now: float) -> bytes:
        self._attached, self._asked_at, self._retry_at = False, now, None
        run = self.welcome.run if self.welcome else None
        return encode(replace(self._hello, run=run))

    def receive(self, frame: bytes, now: float) -> list[bytes]:
        """The frames that answer this one."""
        try:
            message = decode_downlink(frame, self._decode_array)
            if type(message) is tuple:
                replies = self._on_slot(message)
            else:
                replies = self._on_control(message, now)
        except VersionError as error:
            if self.welcome is None:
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

    def should_reconnect(self, now: float) -> bool:
        """Call several times a second. If true, open a new connection and say `hello` on it."""
        # Time in which this process itself stood still is no silence of the base station's.
        if now - self._ticked_at > 1.0:
            self._heard_at = min(now, self._heard_at + now - self._ticked_at)
        self._ticked_at = now
        silence_s = now - self._heard_at
        if self.welcome is None and silence_s > self._wait_s:
            raise RunError(
                f"no base station answered in {self._wait_s:g} s; check that `slotbid bs` runs "
                "at that address and that no firewall is in the way, or raise --wait"
            )
        if self.welcome and silence_s > self._silence_limit_s:
            raise RunError(
                f"the base station has been silent for {self._silence_limit_s:g} s: it has "
                "ended, or the link is down; with --stay this UE would keep trying"
            )
        if self._retry_at is not None:
            return now >= self._retry_at
        limit_s = _HELLO_AGAIN_S
        if self._attached and self.welcome:
            limit_s = max(limit_s, min(self.welcome.lost_after_s, self._silence_limit_s / 2))
        return now - max(self._heard_at, self._asked_at) > limit_s

    def _on_slot(self, message: tuple[Any, ...]) -> list[bytes]:
        if not self._attached or self.welcome is None or self.finished:
            raise PeerError("unexpected")
        if self.failure:
            return [self._abort(self.failure)]
        device, signalling, slot = self.device, self.signalling, message[0]
        if slot <= device.slot:
            return [signalling.answer_again(slot)]
        if slot >= self.welcome.slots:
            raise PeerError("out_of_range")
        gap = slot - device.slot if device.slot >= 0 else 1
        if gap > _LONGEST_GAP_SLOTS:
            raise _too_long_a_gap(gap)
        replies = []
        try:
            signalling.take_grants(message)
            if slot >= self._next_sample:
                self._next_sample = slot - slot % self._sample_slots + self._sample_slots
                replies.append(encode(m.Sample(ues=tuple(device.counters()))))
            answer = signalling.answer(slot)
        except RunError as error:
            if gap > self._sample_slots:  # an outage that overflows one queue must not end the run
                raise RunError(f"after an outage of {gap} slots, {error}") from None
            return [self._abort(str(error))]
        for source in device.live:
            replies += map(encode, source.messages())
        replies.append(answer)
        return replies

    def _abort(self, reason: str) -> bytes:
        self.failure = reason
        return encode(m.Abort(reason=reason[:1_000]))

    def _on_control(self, message: object, now: float) -> list[bytes]:
        match message:
            case m.Welcome() if not self._attached:
                return self._on_welcome(message)
            case m.Refuse() if not self._attached:
                # An id may be held by a process that has died but is not yet known to be lost.
                # Tries are counted and not timed, since this process may itself stand still.
                self._refusals += 1
                if self._refusals * _RETRY_S > message.retry_s:
                    raise RunError(f"the base station refused this UE: {message.reason}")
                self._retry_at = now + _RETRY_S
            case m.Rejoin():
                if self._attached:
                    return [self.hello(now)]
            case m.Stop() if self._attached and not self.finished:
                return self._on_stop(message)
            case m.Update() if self._attached:
                self._take_changes(message)
            case m.Inspect() if self._attached and message.ue < self._count:
                outcome = self.device.outcome_of(message.ue)
                return [encode(m.Detail(ue=message.ue, slot=self.device.slot, outcome=outcome))]
            case m.Packet() if self._attached:
                for source in self.device.live:
                    if source.ue == message.ue:
                        source.port.write(message.data)
            case m.Wait() if self._attached:
                pass
            case _:
                raise PeerError("unexpected")
        return []

    def _on_welcome(self, welcome: m.Welcome) -> list[bytes]:
        if self.welcome is None:
            check_welcome(welcome, self._count)
            try:
                self.device = Device(welcome, self._ports)
                self.signalling = SCHEMES[welcome.cell.signalling](welcome, self.device)
            except (InputError, RunError, ValueError) as error:
                self.finished = True
                return [self._abort(f"UE {welcome.parts[0].first_id} cannot start: {error}")]
            self._decode_array = self.signalling.decode
            self._next_sample = self._sample_slots = welcome.cell.report_timing.sample_slots
            self.welcome = welcome
        elif welcome.run != self.welcome.run:
            raise PeerError("stale")
        else:
            self._take_changes(welcome)
        self._attached, self._refusals = True, 0
        try:
            self.signalling.resume(welcome)
        except RunError as error:
            return [self._abort(str(error))]
        return []

    def _take_changes(self, message: m.Update | m.Welcome) -> None:
        """A process that was away when the traffic was changed learns of it in its next welcome."""
        assert self.welcome
        if message.parts != self.welcome.parts:
            changed = replace(self.welcome, parts=message.parts, traces=message.traces)
            check_welcome(changed, self._count)
            self.welcome = changed
            self.device.change_traffic(changed)

    def _on_stop(self, stop: m.Stop) -> list[bytes]:
        device = self.device
        assert self.welcome
        if stop.slots > self.welcome.slots:
            raise PeerError("out_of_range")
        if device.slot >= 0 and stop.slots - device.slot > _LONGEST_GAP_SLOTS:
            raise _too_long_a_gap(stop.slots - device.slot)
        replies = []
        try:
            replies += self.signalling.finish(stop)
            if 0 <= device.slot < stop.slots - 1:
                device.admit(stop.slots - 1)
            outcomes = device.outcomes()
        except RunError as error:
            outcomes = []
            replies.append(self._abort(str(error)))
        for source in device.live:
            replies += map(encode, source.last_messages())
        for offset in range(0, len(outcomes), _FINAL_PIECE):
            piece = tuple(outcomes[offset : offset + _FINAL_PIECE])
            replies.append(encode(m.Final(offset=offset, ues=piece)))
        self.finished = True
        return replies


def _too_long_a_gap(slots: int) -> RunError:
    return RunError(f"this UE missed {slots} slots, too many to catch up on; start it again")
