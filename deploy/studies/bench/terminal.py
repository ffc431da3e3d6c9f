"""A terminal for a run's dashboard, at which keys can be pressed and timed."""

import contextlib
import itertools
import os
import pty
import select
import termios
import threading
import time
from collections.abc import Iterator

# Each key, and a word that its view has only once the base station has sent the view's rows.
_KEYS = ((b"2", "▸"), (b"3", "winner"), (b"4", "outages"), (b"1", "g0"))
_BETWEEN_KEYS_S = 0.3
_ROWS, _COLUMNS = 40, 120


def _read(master: int) -> bytes:
    if not (data := os.read(master, 2**16)):
        raise OSError("the terminal has closed")
    return data


def _read_until(master: int, word: str) -> None:
    seen = b""
    while word.encode() not in seen:
        seen = seen[-100:] + _read(master)


@contextlib.contextmanager
def terminal(presses_keys: bool) -> Iterator[tuple[int, list[float]]]:
    """Its descriptor, and a list that gets the milliseconds from each key to its view."""
    master, slave = pty.openpty()
    termios.tcsetwinsize(slave, (_ROWS, _COLUMNS))
    answers_ms: list[float] = []

    def use() -> None:
        with contextlib.suppress(OSError):
            _read_until(master, "so far")  # the charts have begun
            for key, word in itertools.cycle(_KEYS):
                next_at = time.monotonic() + _BETWEEN_KEYS_S
                while select.select([master], [], [], max(next_at - time.monotonic(), 0))[0]:
                    _read(master)
                if presses_keys:
                    pressed_at = time.monotonic()
                    os.write(master, key)
                    _read_until(master, word)
                    answers_ms.append(1e3 * (time.monotonic() - pressed_at))
        os.close(master)

    threading.Thread(target=use, daemon=True).start()
    try:
        yield slave, answers_ms
    finally:
        os.close(slave)
