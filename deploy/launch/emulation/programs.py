"""The user's programs on both sides of a cell: started when slots run, and ended with the run."""

import contextlib
import ipaddress
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO

from deploy.launch.emulation.device import SERVER_ADDRESS
from deploy.launch.emulation.namespace import Namespace
from deploy.launch.emulation.terminal import (
    is_foreground,
    resume_suspended_shell,
    take_terminal_back,
)
from protocol.tun import TunDevice

_FIRST_UE_ADDRESS = ipaddress.ip_address("10.64.1.1")
# How long a server may take to open a port, and to finish with the last packets.
_SERVER_START_S, _SERVER_END_S = 3.0, 0.5
# How long a command may take to end by itself after Ctrl-C.
_INTERRUPT_S = 2.0
_POLL_S = 0.02
_ONLY_ROOT = (
    "The namespaces have no user but root, so a program that changes its user fails, as tcpdump "
    "and nginx do. Install uidmap, with a range for you in /etc/subuid and /etc/subgid. Or use "
    "dumpcap for tcpdump, and give nginx -g 'user root;'."
)


class Programs:
    """Leaving `namespaces` ends every program, and with them the namespaces and their devices."""

    def __init__(
        self, command: Sequence[str], server: str | None, environment: Mapping[str, str]
    ) -> None:
        self._command, self._server = command, server
        self._environment = {**environment, "SLOTBID_SERVER": SERVER_ADDRESS}
        self._ues: dict[int, Namespace] = {}
        self.interrupted, self.cell_ended = threading.Event(), threading.Event()
        # The first status other than 0, or None if a command had to be ended.
        self.status: int | None = None
        self.notes: list[str] = []

    @contextlib.contextmanager
    def namespaces(
        self, ues: Sequence[int], output: IO[str]
    ) -> Iterator[tuple[TunDevice, dict[int, TunDevice]]]:
        """The TUN devices of the network side and of each UE."""
        with contextlib.ExitStack() as stack:
            stack.callback(take_terminal_back, is_foreground())
            self._network = Namespace(SERVER_ADDRESS, output, reads=False, terminal=False)
            stack.callback(self._network.close)
            for ue in ues:
                self._ues[ue] = Namespace(str(_FIRST_UE_ADDRESS + ue), output, ue == ues[0], True)
                stack.callback(self._ues[ue].close)
            yield self._network.device(), {ue: space.device() for ue, space in self._ues.items()}
            if self._server:
                _wait(lambda: self._network.status() is not None, _SERVER_END_S)

    def run(self) -> None:
        """Start the server and then the commands, and return when those have ended."""
        network = self._network
        if self._server:
            network.start(["/bin/sh", "-c", self._server], self._environment)
            _wait(lambda: network.is_listening() or bool(network.status()), _SERVER_START_S)
            if status := network.status():
                self.notes.append(
                    f"The server exited with status {status} before the command began."
                )
        command = self._command or [self._environment.get("SHELL", "/bin/sh")]
        started = list(self._ues.items())[: None if self._command else 1]
        for ue, space in started:
            own = {"SLOTBID_UE": str(ue), "SLOTBID_ADDRESS": str(_FIRST_UE_ADDRESS + ue)}
            space.start(command, self._environment | own)

        def have_ended() -> bool:
            return self.cell_ended.is_set() or None not in [s.status() for _, s in started]

        while not (have_ended() or self.interrupted.wait(_POLL_S)):
            resume_suspended_shell()
        _wait(have_ended, _INTERRUPT_S)
        if None not in (statuses := [space.status() for _, space in started]):
            self.status = next(filter(None, statuses), 0)
        if not network.has_other_users and self._may_need_other_users():
            self.notes.append(_ONLY_ROOT)
        for space in self._ues.values():
            space.end_programs()

    def _may_need_other_users(self) -> bool:
        """tcpdump always does, and often runs in the background, where its status is lost."""
        # From 126 on, a status is that of a command that was not found, or was ended by a signal.
        has_failed = any(s in range(1, 126) for s in (self.status, self._network.status()))
        return has_failed or "tcpdump" in " ".join([*self._command, self._server or ""])


def _wait(condition: Callable[[], bool], limit_s: float) -> None:
    deadline = time.monotonic() + limit_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(_POLL_S)
