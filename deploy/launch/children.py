"""Child processes that cannot outlive the one that started them."""

import asyncio
import contextlib
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from subprocess import DEVNULL, PIPE
from typing import Self

from deploy.launch.watchdog import die_with_parent, frame_request


class Child:
    """`on_line` gets each line of its standard error, after its name."""

    def __init__(
        self, name: str, process: asyncio.subprocess.Process, on_line: Callable[[str, str], None]
    ) -> None:
        self.name, self.process = name, process
        self.last_lines: deque[str] = deque(maxlen=4)
        self.ended = asyncio.create_task(self._follow(on_line))

    async def _follow(self, on_line: Callable[[str, str], None]) -> int:
        """It has ended when all that it forked have too, since they hold the same pipe."""
        assert self.process.stderr
        with contextlib.suppress(ValueError):  # a line without end
            async for raw in self.process.stderr:
                if line := raw[:1_000].decode(errors="replace").strip():
                    self.last_lines.append(line)
                    on_line(self.name, line)
        return await self.process.wait()

    def tell(self, data: bytes) -> None:
        assert self.process.stdin
        if not self.process.stdin.is_closing():
            self.process.stdin.write(data)

    def close_input(self) -> None:
        assert self.process.stdin
        self.process.stdin.close()

    async def answer(self) -> bytes | None:
        """The next line of its standard output. None if that has ended."""
        assert self.process.stdout
        line = await self.process.stdout.readline()
        return line if line.endswith(b"\n") else None

    def exit_message(self) -> str:
        status = self.process.returncode or 0
        cause = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        words = f": {self.last_lines[-1].removeprefix('slotbid: ')}" if self.last_lines else ""
        return f"{self.name} {cause}{words}"


class Children:
    """Leaving the `async with` block ends whichever children are left."""

    def __init__(self, on_line: Callable[[str, str], None]) -> None:
        self.all: list[Child] = []
        self._on_line = on_line

    async def __aenter__(self) -> Self:
        return self

    async def start(
        self,
        name: str,
        command: Sequence[str],
        request: bytes,
        answers: bool = False,
        descriptors: Sequence[int] = (),
        environment: Mapping[str, str] = {},
        has_terminal: bool = True,
    ) -> Child:
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=PIPE,
            stdout=PIPE if answers else DEVNULL,
            stderr=PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", **environment},
            limit=2**28,
            pass_fds=descriptors,
            # Ctrl-C reaches the launcher alone, which then stops the cell in order. A session of
            # its own would do that too, but Linux then lets each wake-up preempt the other side.
            process_group=0 if has_terminal else None,
            start_new_session=not has_terminal,
            # Our own children see to this themselves.
            preexec_fn=None if command[0] == sys.executable else die_with_parent,
        )
        child = Child(name, process, self._on_line)
        self.all.append(child)
        child.tell(frame_request(request))
        return child

    async def wait(self, timeout_s: float | None = None) -> None:
        await asyncio.wait([child.ended for child in self.all], timeout=timeout_s)

    async def end(self, child: Child, grace_s: float = 0.0) -> None:
        """Kill it and all that it has started, unless they end by themselves in this time."""
        if not (await asyncio.wait([child.ended], timeout=grace_s))[0]:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.process.pid, signal.SIGKILL)
            await asyncio.wait([child.ended], timeout=5.0)
        self.all.remove(child)

    async def __aexit__(self, *_: object) -> None:
        await asyncio.gather(*map(self.end, self.all))
