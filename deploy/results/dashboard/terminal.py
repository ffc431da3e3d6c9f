"""Takes over a terminal while this process is in its foreground, and leaves it as it was."""

import atexit
import contextlib
import io
import os
import select
import shutil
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
from deploy.results.dashboard.keys import KeyReader
from deploy.results.dashboard.lines import Line

# These stop or end the process, and nothing else handles them.
_SIGNALS = (signal.SIGTSTP, signal.SIGQUIT, signal.SIGHUP)
_USUAL_SIZE = (80, 24)
# An ESC that nothing follows for this long is the key, and not the start of a sequence.
_ESCAPE_S = 0.025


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
        self._is_held = self._is_closed = False
        # As they were when it was first taken, and as they are while it is held.
        self._modes_before: list[Any] | None = None
        self._own_modes: list[Any] | None = None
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
        self._own_modes = termios.tcgetattr(self._descriptor)

    def read_keys(self, timeout_s: float) -> list[str]:
        if not (self._is_held and self.has_keys):
            time.sleep(timeout_s)
            return []
        data = b""
        if select.select([0], [], [], _ESCAPE_S if self._keys.is_unfinished else timeout_s)[0]:
            with self._lock, contextlib.suppress(OSError):
                data = os.read(0, 4_096) if self._is_held and self._is_foreground() else b""
        return self._keys.feed(data)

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
                with (
                    contextlib.suppress(OSError),
                    open(self._descriptor, "wb", closefd=False) as out,
                ):
                    shutil.copyfileobj(held, out)

    def _write(self, text: str) -> None:
        data = text.encode(self._encoding, "replace")
        with contextlib.suppress(OSError):  # the terminal may have gone
            while data:
                data = data[os.write(self._descriptor, data) :]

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
            if self._modes_before and termios.tcgetattr(self._descriptor) == self._own_modes:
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
