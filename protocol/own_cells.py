"""The cells that this user is running on this host, with what it takes to connect to each.

Each base station keeps a locked file in a folder that only the user can read. The lock ends with
its process, however that ends.
"""

import contextlib
import fcntl
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

import msgspec
import tomli_w
from msgspec.structs import replace

from protocol.keys import Credentials, Keys, read_keys
from protocol.record import Record


class OwnCell(Record, frozen=True, kw_only=True, omit_defaults=True):
    name: str
    address: str
    has_control: bool
    secret: str | None = None
    key_file: str | None = None


def folder_path() -> Path:
    parent = os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir()
    return Path(parent, f"slotbid-{os.getuid()}")


def _folder() -> Path:
    """Raises OSError unless it is the user's alone."""
    folder = folder_path()
    folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


@contextlib.contextmanager
def listed(cell: OwnCell, credentials: Credentials | None) -> Iterator[bool]:
    """Gives whether the cell could be listed. `credentials` are a client's for this run alone."""
    with contextlib.ExitStack() as stack:
        is_listed = False
        with contextlib.suppress(OSError):
            if isinstance(credentials, str):
                cell = replace(cell, secret=credentials)
            elif credentials and hasattr(os, "memfd_create"):
                cell = replace(cell, key_file=stack.enter_context(_in_memory(credentials)))
            descriptor, path = tempfile.mkstemp(".json", "cell-", _folder())
            stack.callback(os.close, descriptor)
            stack.callback(Path(path).unlink, missing_ok=True)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            os.write(descriptor, msgspec.json.encode(cell))
            is_listed = True
            own_cells()  # which clears away what killed base stations have left
        yield is_listed


@contextlib.contextmanager
def _in_memory(keys: Keys) -> Iterator[str]:
    """A key file that is on no disk. Linux lets only the user's own processes open it."""
    with os.fdopen(os.memfd_create("keys"), "wb", buffering=0) as file:
        tomli_w.dump(msgspec.to_builtins(keys), file)
        yield f"/proc/{os.getpid()}/fd/{file.fileno()}"


def own_cells() -> list[OwnCell]:
    """The latest to start comes first."""
    cells = []
    with contextlib.suppress(OSError):
        for path in _folder().glob("cell-*.json"):
            with contextlib.suppress(OSError, msgspec.DecodeError), path.open("rb") as file:
                cell = msgspec.json.decode(file.read(), type=OwnCell)
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    cells.append((path.stat().st_mtime, cell))
                else:
                    path.unlink()
    return [cell for _, cell in sorted(cells, key=lambda each: -each[0])]


def credentials_for(address: str) -> Credentials | None:
    """For a numeric address. A secret is sent to no address but the one that is listed with it."""
    for cell in own_cells():
        if cell.address == address:
            return read_keys(Path(cell.key_file)) if cell.key_file else cell.secret
    return None
