"""Messages to bytes and back. Whatever the bytes, decoding gives a message or a PeerError."""

from collections.abc import Callable
from typing import Any, cast

import msgpack
import msgspec
from msgpack import unpackb

from protocol import messages as m
from protocol.control import Adjust, Pace, Reply, Set
from protocol.errors import PeerError
from protocol.query import Watch
from protocol.scenario import MAX_UES
from protocol.snapshot import Ending, Snapshot

Request = Watch | Pace | Set | Adjust
Answer = Snapshot | Reply | Ending
_LiveMessage = m.Packet | m.Arrived | m.Lost
_UeFigures = m.Sample | m.Final | m.Detail | m.Queues | m.Fates
UplinkControl = m.Hello | m.Abort | m.Leave | _UeFigures | _LiveMessage | Request
_Membership = m.Welcome | m.Present | m.Refuse | m.Rejoin | m.Stop
DownlinkControl = _Membership | m.Update | m.Inspect | m.Poll | m.Log | m.Wait | m.Packet | Answer

# The first byte of any msgpack array.
_ARRAYS = frozenset((*range(0x90, 0xA0), 0xDC, 0xDD))
# What an array means depends on the cell's signalling scheme. This raises msgspec's DecodeError.
ArrayDecoder = Callable[[bytes], m.SlotMessage]
decode_states = msgspec.msgpack.Decoder(m.States).decode
decode_period = msgspec.msgpack.Decoder(m.Period).decode
decode_reports = msgspec.msgpack.Decoder(m.Reports).decode
decode_plain_bids = msgspec.msgpack.Decoder(m.Bids).decode  # those with no queue fields
_decode_items = msgspec.msgpack.Decoder(list[int | bytes]).decode


class VersionError(PeerError):
    """The peer speaks another version, so the rest of its message cannot be read."""

    def __init__(self, version: int) -> None:
        super().__init__("version")
        self.version = version


encode_array: Callable[[object], bytes] = msgspec.msgpack.encode


def encode(message: m.Control) -> bytes:
    # Single floats halve the one float of a UE's telemetry. A scenario's floats must stay exact.
    body = msgspec.to_builtins(message, builtin_types=(bytes,))
    frame: bytes = msgpack.packb(body, use_single_float=isinstance(message, m.Sample | m.Final))
    return frame


def encode_bids(bids: m.Bids) -> bytes:
    return encode_array((bids.slot, bids.packed, *bids.queue_fields))


def decode_bids(frame: bytes) -> m.Bids:
    items = _decode_items(frame)
    return msgspec.convert([*items[:2], items[2:]], m.Bids)


def decode_uplink(
    frame: bytes, decode_array: ArrayDecoder = decode_bids
) -> m.SlotMessage | UplinkControl:
    try:
        if frame and frame[0] in _ARRAYS:
            return decode_array(frame)
        return cast(UplinkControl, _control(frame, UplinkControl, MAX_UES))
    except (msgspec.DecodeError, RecursionError):
        raise PeerError("malformed") from None


def decode_downlink(
    frame: bytes, decode_array: ArrayDecoder = decode_states
) -> m.SlotMessage | DownlinkControl:
    try:
        if frame and frame[0] in _ARRAYS:
            return decode_array(frame)
        return cast(DownlinkControl, _control(frame, DownlinkControl, m.MAX_PERIOD_GRANTS))
    except (msgspec.DecodeError, RecursionError):
        raise PeerError("malformed") from None


def _unpack(frame: bytes, max_items: int) -> object:
    try:
        # msgpack bounds every length by the frame's, which for a short frame is bound enough.
        if len(frame) < 256:
            return unpackb(frame)
        return unpackb(frame, max_array_len=max_items, max_map_len=max_items)
    except Exception:  # msgpack documents that bad input may raise anything
        raise PeerError("malformed") from None


def _control(frame: bytes, kinds: Any, max_items: int) -> Any:
    """`max_items` is the longest array or map that any of these kinds may hold."""
    body = _unpack(frame, max_items)
    if isinstance(body, dict) and body.get("type") in ("hello", "welcome", "watch"):
        version = body.get("version")
        if type(version) is not int:
            raise PeerError("malformed")
        if version != m.PROTOCOL_VERSION:
            raise VersionError(version)
    return msgspec.convert(body, kinds, builtin_types=(bytes,))
