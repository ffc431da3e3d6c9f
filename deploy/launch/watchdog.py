"""Ties a child's life to its launcher's, through the child's standard input."""

import ctypes
import os
import select
import signal
import sys
import threading
from collections.abc import Callable

_PR_SET_PDEATHSIG = 1
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def die_with_parent() -> None:
    """On Linux, the kernel then ends this process with its parent even if it is frozen."""
    if _LIBC:
        _LIBC.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def read_request() -> bytes:
    """What the launcher sent first: four bytes of length, then that many."""
    return _read(int.from_bytes(_read(4)))


def frame_request(request: bytes) -> bytes:
    return len(request).to_bytes(4) + request


def _read(size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        if not (piece := os.read(0, min(size - len(data), 2**20))):
            os._exit(1)
        data += piece
    return bytes(data)


def start(on_input: Callable[[], None] = lambda: None, timeout_s: float | None = None) -> None:
    """Exit when the input closes, or is silent for `timeout_s`, as over a dead SSH link."""

    def watch() -> None:
        while select.select([0], [], [], timeout_s)[0] and os.read(0, 4_096):
            on_input()
        os._exit(1)

    die_with_parent()
    threading.Thread(target=watch, daemon=True).start()
