"""Network devices, above all the TUN through which programs' packets enter and leave a cell."""

import contextlib
import fcntl
import os
import platform
import socket
import struct
import sys
from typing import NamedTuple, Protocol

from protocol.errors import InputError

_IFF_TUN, _IFF_NO_PI = 0x0001, 0x1000
_SET_IFF, _GET_IFF = 0x54CA, 0x54D2
# An ioctl's number holds its direction, and on these machines the two bits are swapped.
_SWAPPED_MACHINES = ("ppc", "mips", "sparc", "alpha", "parisc")
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1
_LARGEST_BYTES = 65_535
# The kernel holds this many packets until they are read. Its default is 500.
QUEUE_PACKETS = 10_000
_TX_DROPPED_COLUMN = 11


class TunDevice(NamedTuple):
    descriptor: int
    pid: int  # of a process in the device's network namespace


class Port(Protocol):
    """Where IP packets come from and go to. No call waits."""

    def read(self, most: int) -> list[bytes]: ...

    def write(self, packet: bytes) -> None: ...

    def count_lost(self) -> int:
        """At the end of a run: the packets that it dropped or refused, or that are still in it."""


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
    def __init__(self, device: TunDevice) -> None:
        self._descriptor = device.descriptor
        os.set_blocking(self._descriptor, False)
        answer = fcntl.ioctl(self._descriptor, _ioctl_number(_GET_IFF, reads=True), bytes(40))
        self._name = answer[:16].partition(b"\0")[0]
        # Once open, the table can be read even after that process has ended.
        self._table = os.open(f"/proc/{device.pid}/net/dev", os.O_RDONLY)
        self._dropped_before, self._refused = self._dropped(), 0

    def read(self, most: int) -> list[bytes]:
        packets: list[bytes] = []
        with contextlib.suppress(OSError):  # it is empty, or has been taken down
            while len(packets) < most:
                packets.append(os.read(self._descriptor, _LARGEST_BYTES))
        return list(filter(_is_traffic, packets))

    def write(self, packet: bytes) -> None:
        try:
            os.write(self._descriptor, packet)
        except OSError:
            self._refused += 1

    def count_lost(self) -> int:
        unread = len(self.read(QUEUE_PACKETS))
        before, self._dropped_before = self._dropped_before, self._dropped()
        refused, self._refused = self._refused, 0
        return unread + max(self._dropped_before - before, 0) + refused

    def _dropped(self) -> int:
        """The kernel's count of the packets that found the device's queue full."""
        with os.fdopen(self._table, "rb", closefd=False) as table:
            table.seek(0)
            for line in table:
                name, _, counters = line.partition(b":")
                if name.strip() == self._name:
                    return int(counters.split()[_TX_DROPPED_COLUMN])
        return 0  # a program has deleted the device


def _ioctl_number(command: int, reads: bool) -> int:
    """As the kernel's _IOR and _IOW make it, for an argument of 4 bytes."""
    is_swapped = platform.machine().startswith(_SWAPPED_MACHINES)
    return (0x8000_0000 if reads != is_swapped else 0x4000_0000) | 4 << 16 | command


def attach(name: str) -> int:
    """The descriptor of the TUN device of this name, which the kernel makes if there is none."""
    descriptor = os.open("/dev/net/tun", os.O_RDWR)
    request = struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI)
    fcntl.ioctl(descriptor, _ioctl_number(_SET_IFF, reads=False), request)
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


def open_device(name: str) -> TunDevice:
    """A device that the user has made."""
    if sys.platform != "linux":
        raise InputError("--tun needs Linux; run this end on a Linux host or virtual machine")
    try:
        socket.if_nametoindex(name)
        return TunDevice(attach(name), os.getpid())
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot open the TUN device {name!r} ({error}); make one that nothing else uses, as "
            "root, with `ip tuntap add NAME mode tun user $USER`"
        ) from None
