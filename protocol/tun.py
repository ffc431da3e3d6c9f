"""Network devices, above all the TUN through which programs' packets enter and leave a cell."""

import contextlib
import fcntl
import os
import socket
import struct
import sys
from typing import Protocol

from protocol.errors import InputError

_TUNSETIFF, _IFF_TUN, _IFF_NO_PI = 0x400454CA, 0x0001, 0x1000
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1
_LARGEST_BYTES = 65_535


class Port(Protocol):
    """Where IP packets come from and go to. Neither call waits."""

    def read(self, most: int) -> list[bytes]: ...

    def write(self, packet: bytes) -> None: ...


def addresses(packet: bytes) -> tuple[bytes, bytes] | None:
    """Its source and destination, or None if it is not IP."""
    if len(packet) >= 20 and packet[0] >> 4 == 4:
        return packet[12:16], packet[16:20]
    if len(packet) >= 40 and packet[0] >> 4 == 6:
        return packet[8:24], packet[24:40]
    return None


def _is_traffic(packet: bytes) -> bool:
    """The kernel's own IPv6 solicitations, to the link's multicast addresses, are not."""
    ends = addresses(packet)
    return ends is not None and not ends[1].startswith(b"\xff\x02")


class Tun:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        os.set_blocking(descriptor, False)

    def read(self, most: int) -> list[bytes]:
        packets: list[bytes] = []
        with contextlib.suppress(OSError):  # it is empty, or has been taken down
            while len(packets) < most:
                packets.append(os.read(self._descriptor, _LARGEST_BYTES))
        return list(filter(_is_traffic, packets))

    def write(self, packet: bytes) -> None:
        with contextlib.suppress(OSError):  # the kernel refuses it, as a network may
            os.write(self._descriptor, packet)


def attach(name: str) -> int:
    """The descriptor of the TUN device of this name, which the kernel makes if there is none."""
    descriptor = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(
        descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI)
    )
    return descriptor


def bring_up(name: str) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        fcntl.ioctl(control, _SIOCSIFFLAGS, struct.pack("16sH22x", name.encode(), _IFF_UP))


def ensure_loopback() -> None:
    """A new network namespace, as `unshare -n` makes, has its loopback down."""
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect(("127.0.0.1", 9))  # this only looks up the route
    except OSError:
        try:
            bring_up("lo")
        except OSError:
            raise InputError(
                "the loopback is down, so the daemons cannot meet; run `ip link set lo up` as root"
            ) from None


def open_device(name: str) -> int:
    """The descriptor of a device that the user has made."""
    if sys.platform != "linux":
        raise InputError("--tun needs Linux; run this end on a Linux host or virtual machine")
    try:
        socket.if_nametoindex(name)
        return attach(name)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot open the TUN device {name!r} ({error}); make one that nothing else uses, as "
            "root, with `ip tuntap add NAME mode tun user $USER`"
        ) from None
