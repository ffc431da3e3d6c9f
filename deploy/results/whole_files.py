"""Writes files so that a full disk leaves none half written. An OSError names its file."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path


def replace_whole(contents: Mapping[Path, bytes], mode: int = 0o666) -> None:
    """Each is written under another name, and then all are renamed. So no link is followed."""
    parts = {path: path.with_name(f".slotbid-{os.urandom(4).hex()}.part") for path in contents}
    try:
        for path, part in parts.items():
            with _naming(path), open(part, "xb", opener=partial(os.open, mode=mode)) as file:
                file.write(contents[path])
        for path, part in parts.items():
            with _naming(path):
                part.replace(path)
    finally:
        for part in parts.values():
            with contextlib.suppress(OSError):
                part.unlink()


def append_whole(path: Path, data: bytes) -> None:
    """If only a part of the data fits, that part is cut off again."""
    with _naming(path), path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            while data:
                data = data[file.write(data) :]
        except OSError:
            file.truncate(size)
            raise


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        error.filename = str(path)
        raise
