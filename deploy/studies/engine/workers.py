"""Makes the runs of a study on local cores. Run as a module, it is one worker."""

import asyncio
import threading
from collections.abc import Callable, Iterator, Mapping
from queue import SimpleQueue
from typing import Protocol

import msgspec

from deploy.launch import watchdog
from deploy.launch.children import Child, Children
from deploy.launch.forks import python_module
from deploy.launch.limits import usable_cores
from deploy.results.output import divert_stdout, flush_all, results, say
from deploy.studies.engine.fingerprint import has_plugin
from deploy.studies.engine.task import Answer, Task, read_answer, run_task

# Each comes after its key. They are made as they are needed, since a trace can be large.
Tasks = Iterator[tuple[str, Task]]
OnAnswer = Callable[[str, Answer], None]


class Workers(Protocol):
    def run(self, tasks: Tasks, done: OnAnswer) -> None: ...


class LocalWorkers:
    """A worker makes one run after another. If it crashes, that run fails, and a new worker starts.

    A plug-in may keep state in its module, so a worker that has loaded one ends with that run.
    """

    def __init__(self, jobs: int | None = None, copies: Mapping[str, str] | None = None) -> None:
        """A worker loads each of the `copies` in place of the plug-in that is its key."""
        self.jobs, self._copies = jobs or usable_cores(), copies or {}
        self._work: asyncio.Future[list[None]] | None = None
        self._loop, self._children = asyncio.Runner(), Children(lambda _, line: say(line))
        self._idle: list[Child] = []

    def run(self, tasks: Tasks, done: OnAnswer) -> None:
        async def work() -> None:
            for key, task in tasks:
                done(key, await self._answer(task))

        async def all_work() -> None:
            self._work = asyncio.gather(*(work() for _ in range(self.jobs)))
            await self._work

        self._loop.run(all_work())

    def cancel(self) -> None:
        """Ends `run`, from another thread."""
        if work := self._work:
            work.get_loop().call_soon_threadsafe(work.cancel)

    async def _answer(self, task: Task) -> Answer:
        plugins = [self._copies.get(spec, spec) for spec in task.plugins]
        request = msgspec.msgpack.encode(msgspec.structs.replace(task, plugins=plugins))
        self._idle = [worker for worker in self._idle if not worker.ended.done()]
        if self._idle:
            (worker := self._idle.pop()).tell(watchdog.frame_request(request))
        else:
            command = python_module(__name__)
            worker = await self._children.start("its process", command, request, answers=True)
        line = await worker.answer()
        if line and not has_plugin(task):
            self._idle.append(worker)
        else:
            worker.close_input()
            await self._children.end(worker, grace_s=1.0)  # a plug-in's own child may linger
        return read_answer(line) if line else Answer(failure=worker.exit_message())

    def close(self) -> None:
        with self._loop:
            self._loop.run(self._children.__aexit__())


if __name__ == "__main__":
    requests: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        while True:
            requests.put(watchdog.read_request())  # which ends the process with its input

    watchdog.die_with_parent()
    threading.Thread(target=listen, daemon=True).start()
    divert_stdout()
    while True:
        answer = run_task(requests.get())
        flush_all()
        print(answer.decode(), file=results())
