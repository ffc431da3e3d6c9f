"""Messages to bytes and back. Whatever the bytes, decoding gives a message or a PeerError."""

from collections.abc import Callable
from typing import Any

import msgpack
import msgspec
from msgpack import unpackb

from protocol import messages as m
from protocol.errors import PeerError
from protocol.snapshot import Snapshot

UplinkControl = m.Hello | m.Sample | m.Abort | m.Final | m.Watch
DownlinkControl = m.Welcome | m.Refuse | m.Wait | m.Rejoin | m.Stop | Snapshot


class VersionError(PeerError):
    """The peer speaks another version, so the rest of its message cannot be read."""

    def __init__(self, version: int) -> None:
        super().__init__("version")
        self.version = version


def slot_encoder() -> Callable[[object], bytes]:
    """Encodes (slot, grant, states) and (slot, bids, *reports). It belongs to one thread."""
    pack: Callable[[object], bytes] = msgpack.Packer(buf_size=256).pack
    return pack


def encode(message: m.Control) -> bytes:
    # Single floats halve the one float of a UE's telemetry. A scenario's floats must stay exact.
    frame: bytes = msgpack.packb(
        msgspec.to_builtins(message, builtin_types=(bytes,)),
        use_single_float=isinstance(message, m.Sample | m.Final),
    )
    return frame


def decode_uplink(frame: bytes) -> m.Bid | UplinkControl:
    body = _unpack(frame)
    if type(body) is not list:
        message: UplinkControl = _control(body, UplinkControl)
        return message
    if len(body) < 2 or type(body[0]) is not int or type(body[1]) is not bytes:
        raise PeerError("malformed")
    reports = body[2:]
    if reports and any(type(report) is not bytes for report in reports):
        raise PeerError("malformed")
    return body[0], body[1], reports


def decode_downlink(frame: bytes) -> m.Slot | DownlinkControl:
    body = _unpack(frame)
    if type(body) is not list:
        message: DownlinkControl = _control(body, DownlinkControl)
        return message
    if len(body) != 3:
        raise PeerError("malformed")
    slot, grant, states = body
    if type(slot) is int and type(states) is bytes and (grant is None or type(grant) is int):
        return slot, grant, states
    raise PeerError("malformed")


def _unpack(frame: bytes) -> object:
    try:
        # msgpack bounds every length by the frame's, which for a short frame is bound enough.
        if len(frame) < 256:
            return unpackb(frame)
        return unpackb(frame, max_array_len=32_768, max_map_len=4_096)
    except Exception:  # msgpack documents that bad input may raise anything
        raise PeerError("malformed") from None


def _control(body: object, kinds: Any) -> Any:
    if isinstance(body, dict) and body.get("type") in ("hello", "welcome", "watch"):
        version = body.get("version")
        if type(version) is not int:
            raise PeerError("malformed")
        if version != m.PROTOCOL_VERSION:
            raise VersionError(version)
    try:
        return msgspec.convert(body, kinds, builtin_types=(bytes,))
    except (msgspec.ValidationError, RecursionError):
        raise PeerError("malformed") from None
