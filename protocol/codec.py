"""Messages to bytes and back. Whatever the bytes, decoding gives a message or a PeerError."""

from collections.abc import Callable
from typing import Any

import msgpack
import msgspec
from msgpack import unpackb

from protocol import messages as m
from protocol.control import Adjust, Pace, Reply, Set
from protocol.errors import PeerError
from protocol.query import Watch
from protocol.scenario import without_unused_keys
from protocol.snapshot import Ending, Snapshot

Request = Watch | Pace | Set | Adjust
Answer = Snapshot | Reply | Ending
UplinkControl = (
    m.Hello | m.Sample | m.Abort | m.Final | m.Detail | m.Packet | m.Arrived | m.Lost | Request
)
DownlinkControl = (
    m.Welcome | m.Update | m.Inspect | m.Refuse | m.Wait | m.Rejoin | m.Stop | m.Packet | Answer
)

# The first byte of a msgpack array of two, and those of any array.
_PAIR = b"\x92"
_ARRAYS = frozenset(bytes([first]) for first in (*range(0x90, 0xA0), 0xDC, 0xDD))

ArrayDecoder = Callable[[bytes], tuple[Any, ...]]


def _array_decoder(kind: Any) -> Callable[[bytes], Any]:
    decoder = msgspec.msgpack.Decoder(kind)

    def decode(frame: bytes) -> Any:
        try:
            return decoder.decode(frame)
        except msgspec.DecodeError:
            raise PeerError("malformed") from None

    return decode


decode_slot = _array_decoder(m.Slot)
decode_period = _array_decoder(m.Period)
decode_reports = _array_decoder(m.Reports)
decode_buffer_reports = _array_decoder(m.BufferReports)
_decode_plain_bid = _array_decoder(tuple[int, bytes])


class VersionError(PeerError):
    """The peer speaks another version, so the rest of its message cannot be read."""

    def __init__(self, version: int) -> None:
        super().__init__("version")
        self.version = version


# Encodes the arrays of a signalling scheme, such as (slot, grant, states).
encode_slot: Callable[[object], bytes] = msgspec.msgpack.encode


def encode(message: m.Control) -> bytes:
    # Single floats halve the one float of a UE's telemetry. A scenario's floats must stay exact.
    body = msgspec.to_builtins(message, builtin_types=(bytes,))
    frame: bytes = msgpack.packb(
        without_unused_keys(body) if isinstance(message, m.Welcome) else body,
        use_single_float=isinstance(message, m.Sample | m.Final),
    )
    return frame


def decode_bid(frame: bytes) -> m.Bid:
    if frame[:1] == _PAIR:
        slot, bids = _decode_plain_bid(frame)
        return slot, bids, ()
    body = _unpack(frame)
    if type(body) is not list or len(body) < 2 or type(body[0]) is not int:
        raise PeerError("malformed")
    if any(type(item) is not bytes for item in body[1:]):
        raise PeerError("malformed")
    return body[0], body[1], body[2:]


def decode_uplink(
    frame: bytes, decode_array: ArrayDecoder = decode_bid
) -> tuple[Any, ...] | UplinkControl:
    """What an array means depends on the cell's signalling scheme."""
    if frame[:1] in _ARRAYS:
        return decode_array(frame)
    message: UplinkControl = _control(_unpack(frame), UplinkControl)
    return message


def decode_downlink(
    frame: bytes, decode_array: ArrayDecoder = decode_slot
) -> tuple[Any, ...] | DownlinkControl:
    if frame[:1] in _ARRAYS:
        return decode_array(frame)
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
