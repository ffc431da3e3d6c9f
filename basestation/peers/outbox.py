"""The frames that the base station has yet to send, each counted as overhead or as data."""

from protocol import messages as m
from protocol.accounting import Meter
from protocol.codec import encode, encode_array


class Outbox:
    def __init__(self, meter: Meter) -> None:
        self._down, self._encryption_bytes = meter.down, meter.encryption_bytes
        # Where each kind of control message is counted that is not under `join`.
        self._tallies = {m.Packet: meter.down.data, m.Inspect: meter.down.telemetry}
        # Each with its route.
        self.frames: list[tuple[bytes, bytes]] = []

    def add_slot(self, route: bytes, message: m.SlotMessage) -> None:
        frame = encode_array(message)
        self.frames.append((route, frame))
        self._down.slot.add(len(frame), self._encryption_bytes)

    def add_control(self, route: bytes, message: m.Control) -> None:
        frame = encode(message)
        self.frames.append((route, frame))
        self._tallies.get(type(message), self._down.join).add(len(frame), self._encryption_bytes)

    def add_uncounted(self, route: bytes, message: m.Control) -> None:
        """For a process that is not attached, whose traffic is no part of the cell's."""
        self.frames.append((route, encode(message)))
