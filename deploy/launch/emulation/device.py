"""Sets up the one TUN device of the network namespace that this process is in."""

import contextlib
import fcntl
import os
import socket
import struct
from pathlib import Path

from protocol.tun import QUEUE_PACKETS, attach, bring_up

DEVICE = "slotbid0"
SERVER_ADDRESS = "10.64.0.1"
_SIOCSIFADDR, _SIOCSIFNETMASK = 0x8916, 0x891C
_RTM_SETLINK, _REQUEST_WITH_ACK, _IFLA_TXQLEN = 19, 5, 13


def make_device(address: str) -> int:
    descriptor = attach(DEVICE)
    # The network side forwards from one UE to another, out of the device by which a packet came.
    settings = {
        "ipv4/ip_forward": int(address == SERVER_ADDRESS),
        "ipv4/conf/all/send_redirects": 0,
        f"ipv4/conf/{DEVICE}/send_redirects": 0,
        f"ipv6/conf/{DEVICE}/disable_ipv6": 1,
    }
    for name, value in settings.items():
        with contextlib.suppress(OSError):  # a container may forbid it, or the kernel lack IPv6
            Path("/proc/sys/net", name).write_text(str(value))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        for request, text in ((_SIOCSIFADDR, address), (_SIOCSIFNETMASK, "255.255.0.0")):
            fields = (DEVICE.encode(), socket.AF_INET, socket.inet_aton(text))
            fcntl.ioctl(control, request, struct.pack("16sH2x4s16x", *fields))
    _lengthen_queue()
    for name in ("lo", DEVICE):
        bring_up(name)
    return descriptor


def _lengthen_queue() -> None:
    """As `ip link set txqueuelen` does, over netlink. The ioctl for it needs the host's root."""
    link = struct.pack("4xi8x", socket.if_nametoindex(DEVICE))
    body = link + struct.pack("HHI", 8, _IFLA_TXQLEN, QUEUE_PACKETS)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as kernel:
        kernel.send(struct.pack("IHH8x", 16 + len(body), _RTM_SETLINK, _REQUEST_WITH_ACK) + body)
        if error := -struct.unpack_from("16xi", kernel.recv(1_024))[0]:
            raise OSError(error, os.strerror(error))
