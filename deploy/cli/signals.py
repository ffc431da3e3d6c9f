"""The signals that tell a command to end."""

import math
import signal
import time
from collections.abc import Callable

# `timeout`, `make` and the like pass on a signal that has also reached the process directly.
# So the signals that come within this time of the first are one request.
REPEAT_S = 2.0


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
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, on_signal)
    return caught
