"""Messages to bytes and back. Whatever the bytes, decoding gives a message or a PeerError."""

from typing import Any

import msgpack
import msgspec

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


class SlotEncoder:
    """Encodes the two per-slot messages. It keeps a buffer, so it belongs to one thread."""

    def __init__(self) -> None:
        self._pack = msgpack.Packer(buf_size=256).pack

    def slot(self, slot: int, grant: int | None, states: bytes) -> bytes:
        frame: bytes = self._pack((slot, grant, states))
        return frame

    def bid(self, slot: int, bids: bytes, reports: tuple[bytes, ...] = ()) -> bytes:
        frame: bytes = self._pack((slot, bids, *reports))
        return frame


def encode(message: m.Control) -> bytes:
    # Single floats halve the one float of a UE's telemetry. A scenario's floats must stay exact.
    frame: bytes = msgpack.packb(
        msgspec.to_builtins(message, builtin_types=(bytes,)),
        use_single_float=isinstance(message, m.Sample | m.Final),
    )
    return frame


def decode_uplink(frame: bytes) -> m.Bid | UplinkControl:
    body = _unpack(frame)
    if type(body) is tuple:
        if len(body) < 2 or type(body[0]) is not int or type(body[1]) is not bytes:
            raise PeerError("malformed")
        reports = body[2:]
        if reports and any(type(report) is not bytes for report in reports):
            raise PeerError("malformed")
        return m.Bid(body[0], body[1], reports)
    message: UplinkControl = _control(body, UplinkControl)
    return message


def decode_downlink(frame: bytes) -> m.Slot | DownlinkControl:
    body = _unpack(frame)
    if type(body) is tuple:
        if (
            len(body) != 3
            or type(body[0]) is not int
            or (body[1] is not None and type(body[1]) is not int)
            or type(body[2]) is not bytes
        ):
            raise PeerError("malformed")
        return m.Slot(*body)
    message: DownlinkControl = _control(body, DownlinkControl)
    return message


def _unpack(frame: bytes) -> object:
    try:
        return msgpack.unpackb(frame, use_list=False, max_array_len=32_768, max_map_len=4_096)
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
