"""Counts the bytes that ZMTP 3.1 puts on a connection for the messages that it carries."""

from dataclasses import dataclass
from typing import Literal

from msgspec import Struct, field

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


@dataclass(slots=True)
class Tally:
    """Messages of one kind in one direction."""

    messages: int = 0
    msgpack_bytes: int = 0
    zmtp_bytes: int = 0

    def add(self, size: int, encryption_bytes: int) -> None:
        """Count a message of `size` bytes, to which encryption adds `encryption_bytes`."""
        self.messages += 1
        self.msgpack_bytes += size
        size += encryption_bytes
        self.zmtp_bytes += size + (2 if size < 256 else 9)


class Direction(Struct):
    """`join` holds handshakes and all control messages but the UEs' samples, details and final
    reports, which are `telemetry`.

    `data` holds the packets of live UEs, which are no overhead.
    """

    slot: Tally = field(default_factory=Tally)
    join: Tally = field(default_factory=Tally)
    telemetry: Tally = field(default_factory=Tally)
    data: Tally = field(default_factory=Tally)

    @property
    def zmtp_bytes(self) -> int:
        return self.slot.zmtp_bytes + self.join.zmtp_bytes + self.telemetry.zmtp_bytes


class Meter:
    """Both directions between the base station and its UEs. Watchers are left out."""

    def __init__(self, security: Security) -> None:
        self.security = security
        self.encryption_bytes = CURVE_FRAME_BYTES if security == "curve" else 0
        self.up = Direction()
        self.down = Direction()

    def add_connection(self) -> None:
        up, down = HANDSHAKE_BYTES[self.security]
        self.up.join.zmtp_bytes += up
        self.down.join.zmtp_bytes += down
