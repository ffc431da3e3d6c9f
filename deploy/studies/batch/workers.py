"""Makes the runs of a study on local cores."""

import asyncio
import os
import sys
from collections.abc import Callable, Iterator, Sequence

from deploy.launch.children import Children
from deploy.launch.forks import python_module
from deploy.results.diagnosis.result import Result
from deploy.studies.batch.point import decode_result, failed
from protocol.text import printable

# A point's key, job and plugins. Jobs are made as they are needed, since a trace can be large.
Task = tuple[str, bytes, Sequence[str]]
OnResult = Callable[[str, Result], None]


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _relay(_: str, line: str) -> None:
    print(printable(line), file=sys.stderr)


def run_locally(tasks: Iterator[Task], jobs: int, done: OnResult) -> None:
    """Each run has a process of its own, so that one that crashes takes no other with it."""

    async def work() -> None:
        for key, job, plugins in tasks:
            async with Children(_relay) as children:
                command = python_module("deploy.studies.batch.point", *plugins)
                child = await children.start("its process", command, job, answers=True)
                assert child.process.stdout
                answer = await child.process.stdout.readline()
                await children.wait(1.0)  # a plug-in's own child may linger
            whole = answer.endswith(b"\n")
            done(key, decode_result(answer) if whole else failed(child.exit_message()))

    async def all_work() -> None:
        await asyncio.gather(*(work() for _ in range(jobs)))

    asyncio.run(all_work())
