"""A real shell with job control in a pseudo-terminal, and an emulator that shows its screen."""

import contextlib
import os
import pty
import re
import termios
from pathlib import Path

import psutil
import pyte

from tests.commands import SLOTBID, wait_for

PROMPT = "ready>"
_ALTERNATE_SCREEN = re.compile(rb"(\x1b\[\?1049[hl])")


class Shell:
    """dash leaves the terminal's modes as a job has left them, where bash would mend them."""

    def __init__(self, folder, **environment):
        self._master, self.device = pty.openpty()
        os.set_blocking(self._master, False)
        self._screens = [pyte.Screen(80, 24), pyte.Screen(80, 24)]  # the usual one, and the other
        self._streams = [pyte.ByteStream(screen) for screen in self._screens]
        self.output, self.is_full_screen = bytearray(), False
        self.resize(80, 24)
        self._modes = termios.tcgetattr(self.device)
        usual = {name: value for name, value in os.environ.items() if name != "NO_COLOR"}
        usual |= {"TERM": "xterm-256color", "LC_ALL": "C.UTF-8", "PS1": f"$? {PROMPT}"}
        usual["PATH"] = f"{Path(SLOTBID).parent}:{usual['PATH']}"
        self.process = psutil.Popen(
            ["sh", "-i"],
            cwd=folder,
            env=usual | environment,
            preexec_fn=lambda: os.login_tty(self.device),
            pass_fds=[self.device],
        )
        self.until(PROMPT)

    def resize(self, width, height):
        for screen in self._screens:
            screen.resize(height, width)
        termios.tcsetwinsize(self.device, (height, width))

    def type(self, keys):
        os.write(self._master, keys.encode())

    def run(self, command):
        self._screens[0].reset()
        self.type(f"{command}\n")

    @property
    def text(self):
        data = bytearray()
        with contextlib.suppress(BlockingIOError):
            while True:
                data += os.read(self._master, 2**16)
        self.output += data
        for part in _ALTERNATE_SCREEN.split(data):
            if _ALTERNATE_SCREEN.fullmatch(part):
                self.is_full_screen = part.endswith(b"h")
            else:
                self._streams[self.is_full_screen].feed(bytes(part))
        return "\n".join(self._screens[self.is_full_screen].display)

    def until(self, pattern):
        try:
            return wait_for(lambda: re.search(pattern, self.text, re.MULTILINE | re.DOTALL))
        except AssertionError:
            raise AssertionError(f"{pattern!r} never came:\n{self.text}") from None

    def until_sound(self, status):
        """Until the prompt is back with this exit status, on a terminal that is as it was."""
        self.until(rf"{status} {PROMPT}\s*\Z")
        assert termios.tcgetattr(self.device) == self._modes
        assert not self.is_full_screen
        assert self.output.rfind(b"\x1b[?25h") >= self.output.rfind(b"\x1b[?25l")  # the cursor
        assert self.output.rfind(b"\x1b[?2004l") >= self.output.rfind(b"\x1b[?2004h")  # paste marks
        assert b"Traceback" not in self.output

    @property
    def job(self):
        return self.process.children()[0]

    def close(self):
        for process in [*self.process.children(), self.process]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()
        os.close(self._master)
        os.close(self.device)
