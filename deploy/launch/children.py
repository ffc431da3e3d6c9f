"""Child processes that cannot outlive the one that started them."""

import asyncio
import contextlib
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Sequence
from subprocess import DEVNULL, PIPE
from typing import Self

from deploy.launch.lifeline import die_with_parent, frame_order
from protocol.text import printable


def python_module(module: str, *arguments: str) -> list[str]:
    """-P keeps a folder such as `./protocol` in the user's directory from shadowing ours."""
    return [sys.executable, "-P", "-m", module, *arguments]


def share(total: int, parts: int) -> list[range]:
    """Cut 0..total into runs whose sizes differ by at most one."""
    return [range(total * n // parts, total * (n + 1) // parts) for n in range(parts)]


class Child:
    def __init__(self, name: str, process: asyncio.subprocess.Process) -> None:
        self.name, self.process = name, process
        self._last_words: deque[str] = deque(maxlen=1)
        self.ended = asyncio.create_task(self._follow())

    async def _follow(self) -> int:
        assert self.process.stderr
        while chunk := await self.process.stderr.read(2**16):
            self._last_words.extend(filter(str.strip, chunk.decode(errors="replace").splitlines()))
        return await self.process.wait()

    def tell(self, data: bytes) -> None:
        assert self.process.stdin
        if not self.process.stdin.is_closing():
            self.process.stdin.write(data)

    def obituary(self) -> str:
        status = self.process.returncode or 0
        cause = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        words = "".join(f": {line.removeprefix('slotbid: ')[:600]}" for line in self._last_words)
        return printable(f"{self.name} {cause}{words}")


class Children:
    """Leaving the `async with` block ends whichever children are left."""

    def __init__(self, on_failure: Callable[[Child], None]) -> None:
        self.all: list[Child] = []
        self._on_failure = on_failure
        self._closing = False

    async def __aenter__(self) -> Self:
        return self

    async def start(
        self, name: str, command: Sequence[str], order: bytes, answers: bool = False
    ) -> Child:
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=PIPE,
            stdout=PIPE if answers else DEVNULL,
            stderr=PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            limit=2**28,
            # Ctrl-C reaches the launcher alone, which then stops the cell in order.
            start_new_session=True,
            # Our own children see to this themselves.
            preexec_fn=None if command[0] == sys.executable else die_with_parent,
        )
        child = Child(name, process)
        self.all.append(child)
        child.tell(frame_order(order))
        child.ended.add_done_callback(lambda _: self._note_end(child))
        return child

    def _note_end(self, child: Child) -> None:
        if child.process.returncode and not self._closing:
            self._on_failure(child)

    async def wait(self, timeout_s: float | None = None) -> None:
        await asyncio.wait([child.ended for child in self.all], timeout=timeout_s)

    async def __aexit__(self, *_: object) -> None:
        self._closing = True
        for child in self.all:
            if child.process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(child.process.pid, signal.SIGKILL)
        if self.all:
            await self.wait(5.0)
