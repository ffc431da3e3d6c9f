"""The process that holds one network namespace, and runs a command in it.

It is a fresh interpreter, since only a process with one thread may enter a user namespace. Over
the socket that it is given it sends the TUN device, takes the command, and sends its exit status.
When that socket closes, as it does if the launcher dies, it ends every process below it.
"""

import contextlib
import ctypes
import fcntl
import json
import os
import select
import signal
import socket
import struct
import subprocess
import sys
from pathlib import Path

import psutil

from protocol.tun import attach, bring_up

DEVICE = "slotbid0"
_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000
_PR_SET_CHILD_SUBREAPER = 36
_SIOCSIFADDR, _SIOCSIFNETMASK = 0x8916, 0x891C
_GRACE_S = 1.0
_LIBC = ctypes.CDLL(None, use_errno=True)


def _enter_namespace() -> None:
    user, group = os.geteuid(), os.getegid()
    if _LIBC.unshare(_CLONE_NEWUSER | _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    for name, text in (
        ("setgroups", "deny"),
        ("uid_map", f"0 {user} 1"),
        ("gid_map", f"0 {group} 1"),
    ):
        Path("/proc/self", name).write_text(text)


def _make_device(address: str) -> int:
    descriptor = attach(DEVICE)
    with contextlib.suppress(OSError):  # the kernel may have no IPv6
        Path(f"/proc/sys/net/ipv6/conf/{DEVICE}/disable_ipv6").write_text("1")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
        for request, value in ((_SIOCSIFADDR, address), (_SIOCSIFNETMASK, "255.255.0.0")):
            fields = (DEVICE.encode(), socket.AF_INET, socket.inet_aton(value))
            fcntl.ioctl(control, request, struct.pack("16sH2x4s16x", *fields))
    for name in ("lo", DEVICE):
        bring_up(name)
    return descriptor


def _run(launcher: socket.socket, order: dict[str, list[str]]) -> None:
    """Until the launcher closes its socket."""
    try:
        environment = dict(entry.split("=", 1) for entry in order["environment"])
        command = subprocess.Popen(order["command"], env=environment)
    except OSError as error:
        print(f"slotbid: cannot run {order['command'][0]!r}: {error.strerror}", file=sys.stderr)
        launcher.send(b"127" if isinstance(error, FileNotFoundError) else b"126")
        return
    while (status := command.poll()) is None:
        if select.select([launcher], [], [], 0.02)[0]:
            return
    launcher.send(b"%d" % (status if status >= 0 else 128 - status))
    launcher.recv(1)


def _end_descendants() -> None:
    """Orphans come back to this process, so that even a daemon is found."""
    number = signal.SIGTERM
    while family := psutil.Process().children(recursive=True):
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.send_signal(number)
        psutil.wait_procs(family, _GRACE_S)
        number = signal.SIGKILL


def main() -> None:
    launcher = socket.socket(fileno=int(sys.argv[1]))
    launcher.set_inheritable(False)
    # The terminal's signals are for the command. A handler, unlike ignoring, is not inherited.
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    _LIBC.prctl(_PR_SET_CHILD_SUBREAPER, 1)
    step = "namespace"
    try:
        _enter_namespace()
        step = "device"
        descriptor = _make_device(sys.argv[2])
    except OSError as error:
        launcher.send(f"{step}:{error.strerror}".encode())
        return
    try:
        with contextlib.suppress(OSError):
            socket.send_fds(launcher, [b"ready"], [descriptor])
            os.close(descriptor)
            if order := launcher.recv(2**22):
                _run(launcher, json.loads(order))
    finally:
        _end_descendants()


if __name__ == "__main__":
    main()
