"""What admits a process to a cell: its secret on loopback, and CURVE keys beyond."""

import ipaddress
import os
import re
import socket
import string
import tomllib
from pathlib import Path
from typing import Annotated, Any

import msgspec

from protocol.errors import InputError
from protocol.record import Record

_Z85_DIGITS = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"
_MAX_KEY_FILE_BYTES = 2**20
# TOML's parser takes quadratic time over a dotted key, and a key file has none.
_DOTTED_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){20}""")


class Keys(Record, frozen=True, kw_only=True):
    """One end's key pair in Z85, with the keys that it trusts.

    A base station admits every key in `peers`. A client's `peers` holds its base station alone.
    """

    format: Annotated[int, msgspec.Meta(ge=1, le=1)] = 1
    public: str
    secret: str
    peers: Annotated[tuple[str, ...], msgspec.Meta(min_length=1)]

    def __post_init__(self) -> None:
        if not all(map(_is_z85_key, (self.public, self.secret, *self.peers))):
            raise ValueError("a key is not 32 bytes in Z85")


def _is_z85_key(text: str) -> bool:
    """Each five digits in base 85 stand for 32 bits (ZeroMQ RFC 32)."""
    digits = [_Z85_DIGITS.find(character) for character in text]
    words = (
        sum(d * 85 ** (4 - n) for n, d in enumerate(digits[i : i + 5])) for i in range(0, 40, 5)
    )
    return len(digits) == 40 and min(digits) >= 0 and max(words) < 2**32


# CURVE keys, or a cell's secret, which is the password of ZMTP's PLAIN mechanism.
Credentials = Keys | str
SECRET_USERNAME, SECRET_LENGTH = "slotbid", 32


def new_secret() -> str:
    return os.urandom(SECRET_LENGTH // 2).hex()


def read_keys(path: Path) -> Keys:
    try:
        with path.open("rb") as file:
            text = file.read(_MAX_KEY_FILE_BYTES).decode("utf-8-sig")
        return msgspec.convert({} if _DOTTED_KEY.search(text) else tomllib.loads(text), Keys)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; name a key file that `slotbid keygen` wrote"
        ) from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{path} is not a key file, or a key in it is damaged; copy it again, or make new "
            "keys with `slotbid keygen`"
        ) from None


HOST_NAME = r"[\w-]{1,63}(?:\.[\w-]{1,63})*\.?"  # or an IPv4 address
# It may have a zone, which names an interface, as in fe80::1%eth0.
IPV6_ADDRESS = r"(?:[0-9a-fA-F]*:){2}[0-9a-fA-F:.]*(?:%[\w.-]+)?"


def split_address(address: str) -> tuple[str, str]:
    """The host and port of a TCP address. Port `*` is any free one."""
    match = re.fullmatch(rf"tcp://(\[{IPV6_ADDRESS}\]|{HOST_NAME}|\*):(\d{{1,5}}|\*)", address)
    if not match or (match[2] != "*" and int(match[2]) > 65_535):
        raise InputError(
            f"{address!r} is not an address; write it like tcp://127.0.0.1:5555, "
            "tcp://[::1]:5555 or tcp://hostname:5555"
        )
    return match[1].strip("[]"), match[2]


def join_address(host: str, port: str) -> str:
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def local_address(address: str) -> str:
    """Where this host's own processes reach a socket that is bound to `address`."""
    host, port = split_address(address)
    return join_address("127.0.0.1" if host in ("0.0.0.0", "::") else host, port)


def resolve(host: str) -> list[str]:
    """A host's IP addresses, IPv4 first."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(
            f"the name {host!r} did not resolve; check it, or give an IP address"
        ) from None
    # Unlike getaddrinfo, getnameinfo writes an address with its zone.
    numeric = socket.NI_NUMERICHOST | socket.NI_NUMERICSERV
    places: list[Any] = [entry[4] for entry in sorted(found, key=lambda entry: entry[0])]
    return list(dict.fromkeys(socket.getnameinfo(place, numeric)[0] for place in places))


def bind_address(address: str, protected: bool) -> str:
    """The numeric address to bind. Beyond loopback the user must have chosen how to be safe."""
    host, port = split_address(address)
    ip = host if host == "*" else resolve(host)[0]
    if not protected and (ip == "*" or not ipaddress.ip_address(ip).is_loopback):
        raise InputError(
            f"{address} is open to other hosts; give --keys FILE (see `slotbid keygen`), "
            "or --insecure to admit anyone"
        )
    return join_address(ip, port)
