"""Messages to bytes and back. Whatever the bytes, decoding gives a message or a PeerError."""

from collections.abc import Callable
from typing import Any

import msgpack
import msgspec
from msgpack import unpackb

from protocol import messages as m
from protocol.errors import PeerError
from protocol.scenario import without_unused_keys
from protocol.snapshot import Snapshot

UplinkControl = m.Hello | m.Sample | m.Abort | m.Final | m.Watch | m.Packet | m.Arrived
DownlinkControl = m.Welcome | m.Refuse | m.Wait | m.Rejoin | m.Stop | m.Packet | Snapshot

# The first byte of a msgpack array of two, and those of any array.
_PAIR = b"\x92"
_ARRAYS = frozenset(bytes([first]) for first in (*range(0x90, 0xA0), 0xDC, 0xDD))
_decode_bid = msgspec.msgpack.Decoder(tuple[int, bytes]).decode
_decode_slot = msgspec.msgpack.Decoder(m.Slot).decode


class VersionError(PeerError):
    """The peer speaks another version, so the rest of its message cannot be read."""

    def __init__(self, version: int) -> None:
        super().__init__("version")
        self.version = version


# Encodes (slot, grant, states) and (slot, bids, *reports).
encode_slot: Callable[[object], bytes] = msgspec.msgpack.encode


def encode(message: m.Control) -> bytes:
    # Single floats halve the one float of a UE's telemetry. A scenario's floats must stay exact.
    body = msgspec.to_builtins(message, builtin_types=(bytes,))
    frame: bytes = msgpack.packb(
        without_unused_keys(body) if isinstance(message, m.Welcome) else body,
        use_single_float=isinstance(message, m.Sample | m.Final),
    )
    return frame


def decode_uplink(frame: bytes) -> m.Bid | UplinkControl:
    if frame[:1] == _PAIR:
        try:
            return (*_decode_bid(frame), ())
        except msgspec.DecodeError:
            raise PeerError("malformed") from None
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
    if frame[:1] in _ARRAYS:
        try:
            return _decode_slot(frame)
        except msgspec.DecodeError:
            raise PeerError("malformed") from None
    message: DownlinkControl = _control(_unpack(frame), DownlinkControl)
    return message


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
