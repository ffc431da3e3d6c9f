"""Keeps the terminal usable while a shell in a namespace holds it."""

import contextlib
import os
import signal
import sys
import time

import psutil

# A shell takes the terminal back from a stopped job well within this time.
_STOPPED_S = 0.5


def is_foreground() -> bool:
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False


def take_terminal_back(had_it: bool) -> None:
    """A shell that was ended from outside has not handed the terminal back."""
    if had_it and not is_foreground():
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        with contextlib.suppress(OSError):
            os.tcsetpgrp(0, os.getpgrp())


def resume_suspended_shell() -> None:
    """A shell that stops itself keeps the terminal, and the user's own shell cannot see it."""
    if group := _stopped_holder():
        time.sleep(_STOPPED_S)
        if group == _stopped_holder():
            print("slotbid: this shell cannot be suspended; `exit` ends the run", file=sys.stderr)
            with contextlib.suppress(OSError):
                os.killpg(group, signal.SIGCONT)


def _stopped_holder() -> int | None:
    with contextlib.suppress(OSError, psutil.Error):
        leader = psutil.Process(os.tcgetpgrp(0))
        if leader.status() == psutil.STATUS_STOPPED and psutil.Process() in leader.parents():
            return leader.pid
    return None
