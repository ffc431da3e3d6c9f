"""The frames that the base station has yet to send, each counted as overhead or as data."""

from protocol import messages as m
from protocol.accounting import Meter
from protocol.codec import encode, encode_array


class Outbox:
    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        # Each with its route.
        self.frames: list[tuple[bytes, bytes]] = []

    def add_slot(self, route: bytes, message: m.SlotMessage) -> None:
        frame = encode_array(message)
        self.frames.append((route, frame))
        self.meter.slot[len(frame)] += 1

    def add_control(self, route: bytes, message: m.Control) -> None:
        frame = encode(message)
        self.frames.append((route, frame))
        (self.meter.data if isinstance(message, m.Packet) else self.meter.join)[len(frame)] += 1

    def add_uncounted(self, route: bytes, message: m.Control) -> None:
        """For a process that is not attached, or on behalf of a watcher or the packet log."""
        self.frames.append((route, encode(message)))
