"""A network namespace with one TUN device and no route to the host, as the launcher sees it."""

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO

from deploy.launch.emulation.users import map_users
from deploy.launch.forks import python_module
from protocol.errors import InputError
from protocol.tun import TunDevice

_START_S, _END_S = 30.0, 10.0
_TCP_LISTEN = "0A"
_UBUNTU = "on Ubuntu, `sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0`"
_REMEDIES = {
    "namespace": (
        "a user and network namespace",
        f"allow user namespaces: {_UBUNTU}; elsewhere, raise user.max_user_namespaces; in Docker, "
        "run with --security-opt seccomp=unconfined --device /dev/net/tun",
    ),
    "device": (
        "a TUN device",
        "let every user open /dev/net/tun: `sudo modprobe tun; sudo chmod 666 /dev/net/tun`; in "
        f"Docker, run with --device /dev/net/tun; {_UBUNTU}",
    ),
}


class Namespace:
    """Its command gets the launcher's input if it `reads`, and Ctrl-C if it has the `terminal`."""

    def __init__(self, address: str, output: IO[str], reads: bool, terminal: bool) -> None:
        if sys.platform != "linux":
            raise InputError(
                "emulation needs Linux's namespaces; use a Linux host or virtual machine"
            )
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            self._keeper = subprocess.Popen(
                python_module("deploy.launch.emulation.keeper", str(theirs.fileno()), address),
                stdin=None if reads else subprocess.DEVNULL,
                stdout=output,
                pass_fds=[theirs.fileno()],
                process_group=None if terminal else 0,
            )
        self._tun: int | None = None
        self._status: int | None = None
        self.has_other_users = False

    def device(self) -> TunDevice:
        """Wait until the namespace is ready."""
        answer = b"namespace:no answer"
        if select.select([self._socket], [], [], _START_S)[0]:
            answer, descriptors, _, _ = socket.recv_fds(self._socket, 1_000, 1)
            if descriptors:
                self._tun = descriptors[0]
                try:
                    self.has_other_users = map_users(self._keeper.pid)
                    return TunDevice(self._tun, self._keeper.pid)
                except OSError as error:
                    answer = f"namespace:{error.strerror}".encode()
        step, _, cause = answer.decode().partition(":")
        what, remedy = _REMEDIES[step or "namespace"]
        raise InputError(f"cannot make {what} ({cause or 'its process died'}); {remedy}")

    def start(self, command: Sequence[str], variables: Mapping[str, str]) -> None:
        environment = [f"{name}={value}" for name, value in variables.items()]
        # In a file, since an environment may be larger than a socket's message.
        with os.fdopen(os.memfd_create("order"), "w+") as order:
            json.dump({"command": command, "environment": environment}, order)
            order.seek(0)
            socket.send_fds(self._socket, [b"start"], [order.fileno()])

    def status(self) -> int | None:
        """The command's exit status, as a shell gives it, or None while it runs."""
        if self._status is None and select.select([self._socket], [], [], 0)[0]:
            self._status = int(self._socket.recv(16) or 1)
        return self._status

    def is_listening(self) -> bool:
        """Whether a program in it has a TCP or UDP port open."""
        for table in ("tcp", "tcp6", "udp", "udp6"):
            with contextlib.suppress(OSError):
                rows = Path(f"/proc/{self._keeper.pid}/net/{table}").read_text().splitlines()[1:]
                if any("udp" in table or row.split()[3] == _TCP_LISTEN for row in rows):
                    return True
        return False

    def end_programs(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        self.end_programs()
        try:
            self._keeper.wait(_END_S)
        except subprocess.TimeoutExpired:
            self._keeper.kill()
        self._socket.close()
        if self._tun is not None:
            os.close(self._tun)
