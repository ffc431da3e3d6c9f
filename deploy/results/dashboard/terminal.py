"""Takes over a terminal while this process is in its foreground, and leaves it as it was."""

import atexit
import contextlib
import io
import os
import select
import signal
import tempfile
import termios
import threading
import time
import tty
from collections.abc import Iterator
from typing import Any, TextIO

from rich.console import Console
from rich.control import Control
from rich.segment import Segment, Segments

from deploy.results.dashboard.fallbacks import in_ascii, without_colour
from deploy.results.dashboard.keys import (
    BRACKETED_PASTE_OFF,
    BRACKETED_PASTE_ON,
    KeyReader,
    Paste,
    TypeAhead,
)
from deploy.results.dashboard.lines import Line
from deploy.results.output import write_all

# These stop or end the process, and nothing else handles them.
_SIGNALS = (signal.SIGTSTP, signal.SIGQUIT, signal.SIGHUP)
_USUAL_SIZE = (80, 24)
# An ESC that nothing follows for this long is the key, and not the start of a sequence.
_ESCAPE_S = 0.025
# A burst of input ends with a gap this long, or after this many reads.
_BURST_GAP_S, _MAX_BURST_READS = 0.005, 200


def has_full_screen(stream: TextIO) -> bool:
    """A notebook runs `!command` on a pseudo-terminal, but can only add lines to the cell.

    Jupyter marks its kernels with JPY_PARENT_PID, and IPython's kernel sets the other two.
    """
    is_in_kernel = (os.getenv("TERM"), os.getenv("GIT_PAGER")) == ("xterm-color", "cat")
    if is_in_kernel or "JPY_PARENT_PID" in os.environ:
        return False
    return stream.isatty() and not Console(file=stream).is_dumb_terminal


def _input_modes(modes: list[Any]) -> tuple[object, ...]:
    """The modes that the dashboard sets. A system may change others, as macOS does PENDIN."""
    flags = modes[tty.IFLAG] & termios.IXON, modes[tty.LFLAG] & (termios.ECHO | termios.ICANON)
    return *flags, modes[tty.CC][termios.VMIN], modes[tty.CC][termios.VTIME]


class Terminal:
    """One thread draws and reads. The main thread may `close` it at any time, as on a signal.

    Keys are read only if the standard input is this terminal, which for a script's job it is not.
    """

    def __init__(self, stream: TextIO) -> None:
        self._descriptor, self._encoding = os.dup(stream.fileno()), stream.encoding
        console = Console(file=stream)
        self._colours, self._has_colours = console.color_system, not console.no_color
        self.has_keys = self._is_ours(0)
        self._keys, self._lock = KeyReader(self._encoding), threading.RLock()
        self._type_ahead = TypeAhead()
        self._is_held = self._is_closed = False
        # As they were when it was first taken, and as they are while it is held.
        self._modes_before: list[Any] | None = None
        self._own_modes: tuple[object, ...] | None = None
        self._screen: contextlib.ExitStack | None = None
        self._frame: tuple[tuple[int, int], str] | None = None

    def _is_ours(self, descriptor: int) -> bool:
        return os.isatty(descriptor) and os.path.sameopenfile(descriptor, self._descriptor)

    @property
    def size(self) -> tuple[int, int]:
        with contextlib.suppress(OSError):
            width, height = os.get_terminal_size(self._descriptor)
            if width and height:
                return width, height
        return _USUAL_SIZE

    @property
    def needs_frame(self) -> bool:
        return self._frame is None or self._frame[0] != self.size

    def _is_foreground(self) -> bool:
        try:
            return os.tcgetpgrp(self._descriptor) == os.getpgrp()
        except OSError:  # it has no job control over this process, or it has gone
            return os.isatty(self._descriptor)

    def hold(self) -> bool:
        """Take it, or give it up, as the shell moves this job. Gives whether it is now held."""
        with self._lock:
            if self._is_closed or not self._is_foreground():
                self._release()
            elif not self._is_held:
                self._is_held = True
                if self.has_keys:
                    with contextlib.suppress(termios.error):
                        self._read_single_keys()
            return self._is_held

    def _read_single_keys(self) -> None:
        """Without echo, and without Ctrl-S, which would stop every write."""
        modes = termios.tcgetattr(self._descriptor)
        self._modes_before = self._modes_before or termios.tcgetattr(self._descriptor)
        modes[tty.IFLAG] &= ~termios.IXON
        modes[tty.LFLAG] &= ~(termios.ECHO | termios.ICANON)
        modes[tty.CC][termios.VMIN] = modes[tty.CC][termios.VTIME] = 0
        termios.tcsetattr(self._descriptor, termios.TCSANOW, modes)
        self._own_modes = _input_modes(modes)

    def read_keys(self, timeout_s: float) -> list[str] | Paste:
        if not (self._is_held and self.has_keys):
            time.sleep(timeout_s)
            return []
        burst = self._read_burst(_ESCAPE_S if self._keys.is_unfinished else timeout_s)
        now = time.monotonic()
        keys = self._keys.feed(burst, now)
        return [] if self._type_ahead.includes(bool(burst), bool(self._screen), now) else keys

    def _read_burst(self, timeout_s: float) -> bytes:
        burst = b""
        for _ in range(_MAX_BURST_READS):
            data = b""
            if select.select([0], [], [], _BURST_GAP_S if burst else timeout_s)[0]:
                with self._lock, contextlib.suppress(OSError):
                    data = os.read(0, 4_096) if self._is_held and self._is_foreground() else b""
            if not data:
                break
            burst += data
        return burst

    def draw(self, lines: list[Line], size: tuple[int, int]) -> None:
        """Each line must fill the width. They overwrite the last frame, so nothing flickers."""
        if "utf" not in self._encoding.lower():
            lines = list(map(in_ascii, lines))
        elif not self._has_colours:
            lines = list(map(without_colour, lines))
        segments: list[Segment] = []
        for row, line in enumerate(lines):
            segments += [Control.move_to(0, row).segment, *line]
        frame = size, self._render(segments)
        with self._lock:
            if self._is_held and frame != self._frame:
                if not self._screen:
                    self._open_screen()
                if self._frame and self._frame[0] != size:
                    self._write(str(Control.clear()))
                self._frame = frame
                self._write(frame[1])

    def _render(self, segments: list[Segment]) -> str:
        text = io.StringIO()
        console = Console(file=text, force_terminal=True, color_system=self._colours)  # type: ignore[arg-type]
        console.print(Segments(segments), crop=False, end="")
        return text.getvalue()

    def _open_screen(self) -> None:
        self._screen = screen = contextlib.ExitStack()
        with contextlib.suppress(OSError):  # there may be no room for the file
            screen.enter_context(self._other_output_held_back())
        self._write(f"{Control.alt_screen(True)}{Control.show_cursor(False)}{Control.clear()}")
        screen.callback(self._write, f"{Control.show_cursor(True)}{Control.alt_screen(False)}")
        if self.has_keys:
            self._write(BRACKETED_PASTE_ON)
            screen.callback(self._write, BRACKETED_PASTE_OFF)

    @contextlib.contextmanager
    def _other_output_held_back(self) -> Iterator[None]:
        """Whatever else this process writes to the terminal would be lost with the screen."""
        with tempfile.TemporaryFile() as held:
            descriptors = list(filter(self._is_ours, (1, 2)))
            for descriptor in descriptors:
                os.dup2(held.fileno(), descriptor)
            try:
                yield
            finally:
                for descriptor in descriptors:
                    os.dup2(self._descriptor, descriptor)
                held.seek(0)
                with contextlib.suppress(OSError):
                    while data := held.read(2**16):
                        write_all(self._descriptor, data)

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):  # the terminal may have gone
            write_all(self._descriptor, text.encode(self._encoding, "replace"))

    def _release(self) -> None:
        """Under `make`, the shell may already have the terminal back. SIGTTOU would then stop this
        halfway, and modes that the shell has set must stay."""
        if not self._is_held:
            return
        self._is_held, self._frame = False, None
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTOU])
        if self._screen:
            self._screen.close()
            self._screen = None
        with contextlib.suppress(termios.error):
            modes = _input_modes(termios.tcgetattr(self._descriptor))
            if self._modes_before and modes == self._own_modes:
                # This also drops the keys that were not yet read.
                termios.tcsetattr(self._descriptor, termios.TCSAFLUSH, self._modes_before)
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    def _drop_unread_keys(self) -> None:
        """Those that were typed as the run ended were not meant for the shell."""
        if self._own_modes and self._is_foreground():
            with contextlib.suppress(termios.error):
                termios.tcflush(self._descriptor, termios.TCIFLUSH)

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._release()

    @contextlib.contextmanager
    def released_on_signals(self) -> Iterator[None]:
        """For the main thread. It is closed at the end."""

        def release_first(number: int, _: object) -> None:
            with self._lock:
                self._release()
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)  # after Ctrl-Z, `fg` and `bg` go on from here
                signal.signal(number, release_first)

        numbers = [number for number in _SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
        for number in numbers:
            signal.signal(number, release_first)
        try:
            yield
        finally:
            self.close()
            atexit.register(self._drop_unread_keys)
            for number in numbers:
                signal.signal(number, signal.SIG_DFL)
