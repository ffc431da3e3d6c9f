"""The user's programs on both sides of a cell: started when slots run, and ended with the run."""

import contextlib
import ipaddress
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO

from deploy.launch.emulation.namespace import Namespace
from deploy.scenario.notes import Note

SERVER_ADDRESS = "10.64.0.1"
_FIRST_UE_ADDRESS = ipaddress.ip_address("10.64.1.1")
# How long a server may take to open a port, and to finish with the last packets.
_SERVER_START_S, _SERVER_END_S = 3.0, 0.5
# How long a command may take to end by itself after Ctrl-C.
_INTERRUPT_S = 2.0


class ServerExited(Note, frozen=True):
    status: int

    def sentence(self) -> str:
        return f"The server exited with status {self.status} before the command began."


class CommandCutShort(Note, frozen=True):
    def sentence(self) -> str:
        return "The run ended before the command did; leave out --slots to let it end."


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
        self.notes: list[Note] = []

    @contextlib.contextmanager
    def namespaces(
        self, ues: Sequence[int], output: IO[str]
    ) -> Iterator[tuple[int, dict[int, int]]]:
        """The TUN devices of the network side and of each UE."""
        with contextlib.ExitStack() as stack:
            stack.callback(_take_terminal_back, _foreground())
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
                self.notes.append(ServerExited(status))
        command = self._command or [self._environment.get("SHELL", "/bin/sh")]
        started = list(self._ues.items())[: None if self._command else 1]
        for ue, space in started:
            space.start(command, self._environment | {"SLOTBID_UE": str(ue)})

        def have_ended() -> bool:
            return self.cell_ended.is_set() or None not in [s.status() for _, s in started]

        _wait(lambda: have_ended() or self.interrupted.is_set(), float("inf"))
        _wait(have_ended, _INTERRUPT_S)
        if None not in (statuses := [space.status() for _, space in started]):
            self.status = next(filter(None, statuses), 0)
        for space in self._ues.values():
            space.end_programs()


def _wait(condition: Callable[[], bool], limit_s: float) -> None:
    deadline = time.monotonic() + limit_s
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)


def _foreground() -> bool:
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False


def _take_terminal_back(had_it: bool) -> None:
    """A shell that was ended from outside has not handed the terminal back."""
    if had_it and not _foreground():
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        with contextlib.suppress(OSError):
            os.tcsetpgrp(0, os.getpgrp())
