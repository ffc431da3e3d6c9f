"""The cells that this user is running on this host, so that `watch` and `set` need no address.

Each launcher keeps a locked file in a folder that only the user can read. The lock ends with the
launcher, however that ends.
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

from protocol.keys import Keys
from protocol.scenario import Record


class OwnCell(Record, frozen=True, kw_only=True):
    name: str
    address: str
    has_control: bool
    key_file: str | None = None


def _folder() -> Path:
    """Raises OSError unless it is the user's alone."""
    folder = Path(
        os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir(), f"slotbid-{os.getuid()}"
    )
    folder.mkdir(0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


@contextlib.contextmanager
def listed(cell: OwnCell, keys: Keys | None = None) -> Iterator[None]:
    """A cell that cannot be listed runs all the same. `keys` are a client's for this run alone."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            if keys and hasattr(os, "memfd_create"):
                cell = replace(cell, key_file=stack.enter_context(_in_memory(keys)))
            descriptor, path = tempfile.mkstemp(".json", "cell-", _folder())
            stack.callback(os.close, descriptor)
            stack.callback(Path(path).unlink, missing_ok=True)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            os.write(descriptor, msgspec.json.encode(cell))
            own_cells()  # which clears away what killed launchers have left
        yield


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
