"""Counts the bytes that ZMTP 3.1 puts on a connection for the messages that it carries."""

from collections import defaultdict
from typing import Literal

from msgspec import Struct

from protocol.keys import SECRET_LENGTH, SECRET_USERNAME, Credentials, Keys

Security = Literal["null", "plain", "curve"]

CURVE_FRAME_BYTES = 33
# Up and down, for a DEALER that connects to a ROUTER: the 64-byte greeting, then READY, or with
# PLAIN or CURVE the commands HELLO and INITIATE up and WELCOME and READY down.
HANDSHAKE_BYTES: dict[Security, tuple[int, int]] = {
    "null": (64 + 43, 64 + 43),
    "plain": (64 + 10 + len(SECRET_USERNAME) + SECRET_LENGTH + 46, 64 + 10 + 43),
    "curve": (64 + 202 + 301, 64 + 170 + 67),
}


def security_of(credentials: Credentials | None) -> Security:
    return "curve" if isinstance(credentials, Keys) else "plain" if credentials else "null"


class Tally(Struct, frozen=True):
    """Messages of one kind in one direction."""

    messages: int = 0
    msgpack_bytes: int = 0
    zmtp_bytes: int = 0


class Direction(Struct, frozen=True):
    """`join` holds handshakes and all control messages but the UEs' samples and final
    reports, which are `telemetry`.

    `data` holds the packets of live UEs, which are no overhead.
    """

    slot: Tally
    join: Tally
    telemetry: Tally
    data: Tally = Tally()

    @property
    def zmtp_bytes(self) -> int:
        return self.slot.zmtp_bytes + self.join.zmtp_bytes + self.telemetry.zmtp_bytes


class Meter:
    """Counts one direction's messages by their kind and their size. Watchers are left out."""

    def __init__(self, security: Security, handshake_bytes: int) -> None:
        self.security = security
        self._encryption_bytes = CURVE_FRAME_BYTES if security == "curve" else 0
        self._handshake_bytes, self.connections = handshake_bytes, 0
        self.slot, self.join, self.telemetry, self.data = (
            defaultdict[int, int](int) for _ in range(4)
        )

    def totals(self) -> Direction:
        join = self._tally(self.join, self.connections * self._handshake_bytes)
        return Direction(
            self._tally(self.slot), join, *map(self._tally, (self.telemetry, self.data))
        )

    def _tally(self, counts: dict[int, int], other_bytes: int = 0) -> Tally:
        frames = {size + self._encryption_bytes: count for size, count in counts.items()}
        zmtp_bytes = sum(
            count * (size + (2 if size < 256 else 9)) for size, count in frames.items()
        )
        msgpack_bytes = sum(count * size for size, count in counts.items())
        return Tally(sum(counts.values()), msgpack_bytes, zmtp_bytes + other_bytes)
