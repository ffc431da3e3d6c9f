"""The signals that tell a command to end."""

import contextlib
import math
import os
import signal
import time
from collections.abc import Callable, Iterator
from typing import NoReturn

# `timeout`, `make` and the like pass on a signal that has also reached the process directly.
# So the signals that come within this time of the first are one request.
REPEAT_S = 2.0
_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def on_signals(act: Callable[[], None]) -> list[int]:
    """Call `act` when the command is told to end. The list gets the first signal.

    A later signal ends the process at once, since a policy that never returns would block `act`.
    """
    caught: list[int] = []
    first_at = math.inf

    def on_signal(number: int, _: object) -> None:
        nonlocal first_at
        if not caught:
            caught.append(number)
            first_at = time.monotonic()
            act()
        elif time.monotonic() - first_at >= REPEAT_S:
            end_by(number)

    for number in _ENDING:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, on_signal)
    return caught


@contextlib.contextmanager
def catching_signals(act: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """`on_signals` for a while. Once a signal has come it stays in force, for the repeats.

    It gives a function that lets the signals act as before, also one that has been caught.
    """
    before = {number: signal.getsignal(number) for number in _ENDING}
    caught = on_signals(act)

    def release() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught.pop())

    try:
        yield release
    finally:
        if not caught:
            release()


def end_by(number: int) -> NoReturn:
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # the first process of a container is immune to that signal
