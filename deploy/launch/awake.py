"""Keeps this host's cores from sleeping, with a loop on each that runs only when nothing else can.

A sleeping core can take most of a millisecond to wake, above all in a virtual machine.
"""

import os
import sys
from functools import partial

from deploy.launch.forks import fork_all


def _spin(core: int) -> int:
    os.sched_setaffinity(0, [core])
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    while True:
        pass


def keep_awake() -> None:
    """The loops end with this process. No thread or socket may exist yet."""
    if sys.platform == "linux":
        fork_all([partial(_spin, core) for core in os.sched_getaffinity(0)])
