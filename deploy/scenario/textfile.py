"""Reads a user's file, and turns its bytes into text."""

import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from charset_normalizer import from_bytes

from protocol.errors import InputError

# The library ranks encodings by how well the text reads as prose, which a table does not.
_RANKS = {"utf_8": 0, "utf_16": 0, "cp1252": 1, "utf_16_le": 2, "utf_16_be": 2}


@contextlib.contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a possible path; check it")
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path} is not a plain file; name a file")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path and its permissions") from None


def check_size(file: BinaryIO, limit_bytes: int) -> None:
    if os.fstat(file.fileno()).st_size > limit_bytes:
        raise InputError(
            f"{file.name} is over the limit of {limit_bytes // 10**6:,} MB; cut it down"
        )


def decode(data: bytes, name: Path | str) -> tuple[str, str]:
    """The text with plain line ends, and the encoding that it was read in."""
    matches = from_bytes(data, cp_isolation=[*_RANKS], threshold=100, preemptive_behaviour=False)
    texts = (match for match in matches if "\0" not in str(match))
    if not (match := min(texts, key=lambda match: _RANKS[match.encoding], default=None)):
        raise InputError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    text = str(match).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.strip("\ufeff\x1a"), match.encoding.replace("_", "-")
