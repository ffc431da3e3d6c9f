"""Refuses, before anything starts, more processes than this host can hold."""

import resource
from pathlib import Path

import psutil

from protocol.errors import InputError

# What one more UE process takes, shared libraries left out, and what one more UE takes in it.
_PROCESS_MB, _UE_MB = 25, 0.03
_SPARE_FILES = 64
# The launcher holds two pipes and a process handle for a child.
_FILES_PER_CHILD = 3


def allow_files(wanted: int) -> int:
    """Raise the soft limit on open files towards `wanted`, and give what it then is."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted += _SPARE_FILES
    if soft != resource.RLIM_INFINITY and soft < wanted:
        soft = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    return wanted if soft == resource.RLIM_INFINITY else soft


def free_memory_mb() -> float:
    free = psutil.virtual_memory().available
    try:  # in a container, the cgroup's limit may be the nearer one
        group = Path("/sys/fs/cgroup")
        held = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        free = min(free, int((group / "memory.max").read_text()) - int(held["anon"]))
    except (OSError, ValueError, KeyError):
        pass
    return free / 1e6


def check_limits(local_processes: int, connections: int, local_ues: int) -> None:
    files = max(_FILES_PER_CHILD * local_processes, connections)
    if (allowed := allow_files(files)) < files + _SPARE_FILES:
        raise InputError(
            f"{connections} UE processes need {files + _SPARE_FILES} open files and only {allowed} "
            "are allowed; raise `ulimit -n`, or lower --processes"
        )
    needed_mb, free_mb = local_processes * _PROCESS_MB + local_ues * _UE_MB, free_memory_mb()
    if needed_mb > free_mb:
        raise InputError(
            f"{local_processes} UE processes need about {needed_mb:,.0f} MB of memory and only "
            f"{free_mb:,.0f} MB are free; lower --processes, so that each hosts several UEs"
        )
