"""The standard streams: results kept apart from what plug-ins write, on any terminal or none."""

import codecs
import ctypes
import errno
import io
import os
import select
import stat
import sys
import unicodedata
from typing import Any, NoReturn, TextIO

from protocol.text import printable

# One character for one wherever a table's columns depend on it.
_PLAIN_SIGNS = dict(zip("÷×·−–—━─│▁▂▃▄▅▆▇█µ“”‘’", "/x.---=-|_..-=+*#u\"\"''", strict=True)) | {
    "≥": ">=", "≤": "<=", "±": "+-", "→": "->", "…": "...", "²": "^2", "λ": "lambda", "δ": "delta",
}  # fmt: skip
# As the user has it, before the command sets variables for its own libraries.
USER_ENVIRONMENT = dict(os.environ)
_diverted: list[TextIO] = []


def write_all(descriptor: int, data: bytes | memoryview) -> None:
    """An earlier program may have left the descriptor non-blocking. Others share that flag, so it
    stays as it is, and this waits for room instead."""
    while data:
        try:
            data = data[os.write(descriptor, data) :]
        except BlockingIOError:
            select.select([], [descriptor], [])


class _Stream(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            write_all(self.fileno(), data)
        except OSError as error:
            # With EIO the terminal has closed, and a disowned command goes on.
            if error.errno != errno.EIO or stat.S_ISREG(os.fstat(self.fileno()).st_mode):
                raise
        return len(data)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore")
    return _PLAIN_SIGNS.get(sign) or (
        bare or sign.encode("unicode_escape")
    ).decode(), error.start + 1


def _open(descriptor: int, encoding: str) -> TextIO:
    raw = _Stream(descriptor, "w", closefd=False)
    return io.TextIOWrapper(io.BufferedWriter(raw), encoding, "spell out", line_buffering=True)


codecs.register_error("spell out", _spell_out)


def harden_streams() -> None:
    """Spell out the signs that a terminal lacks, and outlive a terminal that closes."""
    if sys.stdout and sys.stderr:
        sys.stdout, sys.stderr = _open(1, sys.stdout.encoding), _open(2, sys.stderr.encoding)


def divert_stdout() -> None:
    """Send to standard error whatever Python, native code or a child writes to standard output."""
    if not _diverted:
        sys.stdout.flush()
        _diverted.append(_open(os.dup(1), sys.stdout.encoding))
        os.dup2(2, 1)
        sys.stdout = sys.stderr


def results() -> TextIO:
    """The standard output that this process was started with."""
    return _diverted[0] if _diverted else sys.stdout


def say(text: str) -> None:
    """A line of standard error. It takes one write, so that processes' lines do not mingle."""
    sys.stderr.write(printable(text) + "\n")


def explain(error: OSError) -> str:
    return f"{error.filename or 'output'}: {error.strerror}; mend that and try again"


def flush_all() -> None:
    for stream in (results(), sys.stdout, sys.stderr, sys.__stdout__):
        if stream:
            stream.flush()
    ctypes.CDLL(None).fflush(None)


def exit_now(status: int) -> NoReturn:
    """Exit with all output written, and without waiting for the threads that a plug-in started."""
    try:
        flush_all()
    finally:
        os._exit(status)
