"""What admits a process to a cell: its secret on loopback, and CURVE keys beyond."""

import ipaddress
import os
import re
import socket
import tomllib
from pathlib import Path
from typing import Annotated

import msgspec

from protocol.errors import InputError
from protocol.record import Record

Key = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}\Z")]


class Keys(Record, frozen=True, kw_only=True):
    """One end's key pair in Z85, with the keys that it trusts.

    A base station admits every key in `peers`. A client's `peers` holds its base station alone.
    """

    format: Annotated[int, msgspec.Meta(ge=1, le=1)] = 1
    public: Key
    secret: Key
    peers: Annotated[tuple[Key, ...], msgspec.Meta(min_length=1)]


# CURVE keys, or a cell's secret, which is the password of ZMTP's PLAIN mechanism.
Credentials = Keys | str
SECRET_USERNAME, SECRET_LENGTH = "slotbid", 32


def new_secret() -> str:
    return os.urandom(SECRET_LENGTH // 2).hex()


def read_keys(path: Path) -> Keys:
    try:
        with path.open("rb") as file:
            return msgspec.convert(tomllib.loads(file.read(2**20).decode("utf-8-sig")), Keys)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; name a key file that `slotbid keygen` wrote"
        ) from None
    except ValueError:
        raise InputError(f"{path} is not a key file; make one with `slotbid keygen`") from None


def split_address(address: str) -> tuple[str, str]:
    """The host and port of a TCP address. Port `*` is any free one."""
    match = re.fullmatch(r"tcp://(\[[0-9a-fA-F:.]+(?:%\w+)?\]|[\w.*-]+):(\d{1,5}|\*)", address)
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
        raise InputError(f"the host {host!r} is unknown; check its name, or use its IP") from None
    return list(dict.fromkeys(str(entry[4][0]) for entry in sorted(found, key=lambda e: e[0])))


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
