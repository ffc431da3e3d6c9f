"""The process that holds one network namespace, and runs a command in it.

It is a fresh interpreter, since only a process with one thread may enter a user namespace. Over
the socket that it is given it sends the TUN device, takes the command, and sends its exit status.
When that socket closes, as it does if the launcher dies, it ends every process below it.
"""

import contextlib
import ctypes
import json
import os
import select
import signal
import socket
import subprocess
import sys

import psutil

from deploy.launch.emulation.device import make_device

_CLONE_NEWUSER, _CLONE_NEWNET = 0x10000000, 0x40000000
_PR_SET_CHILD_SUBREAPER = 36
_GRACE_S = 1.0
_LIBC = ctypes.CDLL(None, use_errno=True)


def _enter_namespace() -> None:
    if _LIBC.unshare(_CLONE_NEWUSER | _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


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
        descriptor = make_device(sys.argv[2])
    except OSError as error:
        launcher.send(f"{step}:{error.strerror}".encode())
        return
    try:
        with contextlib.suppress(OSError):
            socket.send_fds(launcher, [b"ready"], [descriptor])
            os.close(descriptor)
            for file in socket.recv_fds(launcher, 16, 1)[1]:
                with os.fdopen(file, "rb") as stream:
                    order = json.load(stream)
                _run(launcher, order)
    finally:
        _end_descendants()


if __name__ == "__main__":
    main()
