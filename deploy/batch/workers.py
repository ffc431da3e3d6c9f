"""Where the runs of a study are made: on local cores, or on a Dask cluster."""

import asyncio
import json
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from basestation.summary import Summary
from deploy.batch.point import run_point
from deploy.launch.children import Children, python_module
from deploy.version import version_line
from protocol.errors import InputError, RunError

# A point's key, job and plugins. Jobs are made as they are needed, since a trace can be large.
Task = tuple[str, bytes, Sequence[str]]
OnResult = Callable[[str, Summary], None]
_DASK_TIMEOUT_S = 15


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(tasks: Iterator[Task], jobs: int, done: OnResult) -> None:
    """Each run has a process of its own, so that one that crashes takes no other with it."""

    async def work() -> None:
        for key, job, plugins in tasks:
            async with Children() as children:
                command = python_module("deploy.batch.point", *plugins)
                child = await children.start("its process", command, job, answers=True)
                assert child.process.stdout
                answer = await child.process.stdout.read()
                failed = await child.ended or not answer
            done(key, {"failure": child.exit_message()} if failed else json.loads(answer))

    async def all_work() -> None:
        await asyncio.gather(*(work() for _ in range(jobs)))

    asyncio.run(all_work())


def run_on_dask(tasks: Iterator[Task], address: str, done: OnResult) -> None:
    if ":" not in address:
        raise InputError(
            f"--scheduler takes a Dask address such as tcp://host:8786, not {address!r}; "
            "to choose what `compare` runs, give --schedulers"
        )
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install slotbid with its `dask` extra") from None
    dask: Any = distributed
    try:
        # Results come back as plain text: nothing from the cluster is unpickled here.
        client = dask.Client(address, timeout=_DASK_TIMEOUT_S, deserializers=["msgpack"])
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}; give the address that it printed"
        ) from None
    with client:
        running: dict[Any, str] = {}
        checked = False
        while True:
            try:
                client.wait_for_workers(1, timeout=_DASK_TIMEOUT_S)
            except (TimeoutError, OSError, RuntimeError):
                raise RunError(f"{address} has no workers; start one, and run this again") from None
            if not checked:
                checked = True
                running[client.submit(version_line, pure=False)] = ""
            room = 2 * sum(client.nthreads().values()) - len(running)
            for _, (key, job, _) in zip(range(room), tasks, strict=False):
                running[client.submit(run_point, job, pure=False)] = key
            if not running:
                return
            try:
                finished, _ = dask.wait(list(running), _DASK_TIMEOUT_S, "FIRST_COMPLETED")
            except TimeoutError:
                continue
            for future in finished:
                key, text = running.pop(future), future.status == "finished" and future.result()
                if key:
                    done(key, json.loads(text) if text else {"failure": "it failed on its worker"})
                elif text != version_line():
                    raise InputError(f"the Dask workers lack {version_line()}; install it on them")
