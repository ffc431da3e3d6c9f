"""Starts like processes, by forking where that is safe, and waits for them.

Forked processes share the interpreter and its libraries. They start at once, take little memory,
and find each other's code in the processor's caches, which matters when each wakes for 20 µs.
"""

import contextlib
import gc
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence

from deploy.launch import watchdog


def python_module(module: str, *arguments: str) -> list[str]:
    """-P keeps a folder such as `./protocol` in the user's directory from shadowing ours."""
    return [sys.executable, "-P", "-m", module, *arguments]


def share(total: int, parts: int) -> list[range]:
    """Cut 0..total into runs whose sizes differ by at most one."""
    return [range(total * n // parts, total * (n + 1) // parts) for n in range(parts)]


def settle_on_core(number: int, processes: int) -> None:
    """Call in child `number` of `processes`, before it starts a thread.

    When processes outnumber cores, much of a slot goes on switching between them. On Linux each
    then keeps its threads on one core, and does not preempt another when it wakes.
    """
    if sys.platform == "linux" and processes > 2 * len(cores := sorted(os.sched_getaffinity(0))):
        with contextlib.suppress(OSError):  # a sandbox may forbid it
            os.sched_setaffinity(0, [cores[number % len(cores)]])
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def fork_all(jobs: Sequence[Callable[[], int]]) -> list[int]:
    """Run each job in a child that exits with its result. No thread or socket may exist yet."""
    gc.freeze()  # a collection would write to every shared page
    # This process holds the writing end for life, so the children read an end of file at its death.
    reading, writing = os.pipe()
    pids = []
    for job in jobs:
        if pid := os.fork():
            pids.append(pid)
            continue
        status = 1
        try:
            os.dup2(reading, 0)
            os.close(writing)
            watchdog.start()
            status = job()
        except KeyboardInterrupt:
            status = 130
        except SystemExit as request:
            status = request.code if isinstance(request.code, int) else 1
        except Exception:
            traceback.print_exc()
        finally:
            sys.stdout.flush()
            os._exit(status)
    return pids


def spawn_all(commands: Sequence[list[str]], request: bytes) -> list[int]:
    """Start each command, with an input that holds `request` and ends when this process does."""
    pids = []
    for command in commands:
        reading, writing = os.pipe()
        os.write(writing, watchdog.frame_request(request))
        to_stdin = [(os.POSIX_SPAWN_DUP2, reading, 0)]
        pids.append(os.posix_spawn(command[0], command, os.environ, file_actions=to_stdin))
        os.close(reading)
    return pids


def endings(pids: Sequence[int]) -> Iterator[tuple[int, int]]:
    """As each child ends: its place in `pids`, and its status, or minus the signal."""
    places = {pid: place for place, pid in enumerate(pids)}
    while places:
        pid, status = os.wait()
        if pid in places:  # a plug-in may have children of its own
            yield places.pop(pid), os.waitstatus_to_exitcode(status)
