"""What this process may use of its host, and the refusal of more processes than that can hold."""

import math
import os
import resource
import sys
from pathlib import Path

from protocol.connections import SPARE_FILES
from protocol.errors import InputError

# What one more UE process takes, shared libraries left out, and what one more UE takes in it.
_FORKED_MB, _FRESH_MB, _UE_MB = 10, 25, 0.03
_WATCHER_FILES = 64
_CGROUP = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """Those that `taskset` or a batch system allows, within a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    try:
        quota, period = map(int, (_CGROUP / "cpu.max").read_text().split())
    except (OSError, ValueError):  # there is no quota
        return cores
    return min(cores, math.ceil(quota / period))


def allow_files(
    connections: int, users: str = "the cell's UEs", remedy: str = "give it fewer UEs"
) -> None:
    """Raise the soft limit on open files for these connections and for watchers, or refuse."""
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, hard = (math.inf if each == resource.RLIM_INFINITY else each for each in limits)
    if (files := connections + SPARE_FILES) > hard:
        raise InputError(
            f"{users} can take {files} open files and only {hard} are allowed; "
            f"raise `ulimit -n`, or {remedy}"
        )
    if soft < (wanted := min(files + _WATCHER_FILES, hard)):
        resource.setrlimit(resource.RLIMIT_NOFILE, (int(wanted), limits[1]))


def free_memory_mb() -> float:
    import psutil  # not before it is needed, since every UE process loads this module

    free = psutil.virtual_memory().available
    try:  # in a container, the cgroup's limit may be the nearer one
        held = dict(line.split() for line in (_CGROUP / "memory.stat").read_text().splitlines())
        free = min(free, int((_CGROUP / "memory.max").read_text()) - int(held["anon"]))
    except (OSError, ValueError, KeyError):
        pass
    return free / 1e6


def check_limits(
    local_processes: int, connections: int, local_ues: int, afresh: bool = False
) -> None:
    """Each connection takes an open file, and so does each process that is started `afresh`."""
    connections = max(connections, local_processes * afresh)
    allow_files(connections, f"{connections} UE processes", "lower --processes")
    needed_mb, free_mb = (
        local_processes * (_FRESH_MB if afresh else _FORKED_MB) + local_ues * _UE_MB,
        free_memory_mb(),
    )
    if needed_mb > free_mb:
        raise InputError(
            f"{local_processes} UE processes need about {needed_mb:,.0f} MB of memory and only "
            f"{free_mb:,.0f} MB are free; lower --processes, so that each hosts several UEs"
        )
