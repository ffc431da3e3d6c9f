"""Reads a text file however it was saved."""

import codecs
import stat
from pathlib import Path

from protocol.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a plain file; name a file")
        if status.st_size > limit_mb * 10**6:
            raise InputError(f"{path} is over the limit of {limit_mb} MB; cut it down")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{str(path)!r} is not a possible path; check it") from None


def decode(data: bytes, name: Path | str) -> tuple[str, str]:
    """The text with plain line ends, and the encoding that it was read in."""
    head = data[:2_000]
    encodings = [codec for mark, codec in _MARKS if data.startswith(mark)][:1]
    if not encodings and head.count(0) > len(head) / 4:  # UTF-16 without a mark
        encodings = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding
    raise InputError(f"{name} is not a text file; save it as plain text in UTF-8")
