"""Writes a study's files, and replaces none that the same subcommand has not written."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from deploy.results.record.folder import make_folder
from deploy.results.whole_files import replace_whole
from deploy.scenario.trace_files import sha256_of
from protocol.errors import InputError


def not_ours(path: Path, command: str) -> InputError:
    what = "is a link" if path.is_symlink() else f"is not as `{command}` wrote it"
    return InputError(f"{path} {what}, and will not be replaced; move it, or give another --out")


def replace_file(path: Path, data: bytes) -> None:
    try:
        replace_whole({path: data})
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; give another --out") from None


class StudyFolder:
    """A hidden file for each subcommand lists the SHA-256 and name of all that it has written."""

    def __init__(self, path: Path, command: str, names: Sequence[str]) -> None:
        """The `names` that it will write are checked now, before any run is made."""
        self.path, self._command = path, command
        self._list = path / f".slotbid-{command}.sha256"
        for name in names:
            self._check(name)
        make_folder(path)

    def write(self, name: str, data: bytes) -> None:
        self._check(name)
        entry = f"{hashlib.sha256(data).hexdigest()}  {name}\n".encode()
        # The list comes first, so that a kill leaves no file of ours unlisted.
        if entry not in (entries := self._entries()):
            replace_file(self._list, entries + entry)
        replace_file(self.path / name, data)

    def _entries(self) -> bytes:
        return self._list.read_bytes() if self._list.is_file() else b""

    def _check(self, name: str) -> None:
        path = self.path / name
        if os.path.lexists(path):
            entry = f"{sha256_of(path)}  {name}".encode()
            if path.is_symlink() or entry not in self._entries().splitlines():
                raise not_ours(path, f"slotbid {self._command}")
