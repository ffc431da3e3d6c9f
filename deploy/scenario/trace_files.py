"""Where a scenario's trace files are, and how a record names them so that it can be moved."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from deploy.migration import INSTALLED_EXAMPLES
from protocol.models import TraceFile
from protocol.scenario import Scenario

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
# Before a file's name, this stands for the examples of whichever slotbid is installed.
_EXAMPLE = "example:"


def map_traces(setup: Scenario, change: Callable[[TraceFile], TraceFile]) -> Scenario:
    """The scenario with each of its traces changed, in its groups' `changes` too."""

    def changed(holder: Any) -> Any:
        for key in ("channel", "traffic"):
            if isinstance(model := getattr(holder, key), TraceFile):
                holder = replace(holder, **{key: change(model)})
        return holder

    groups = (replace(changed(g), changes=tuple(map(changed, g.changes))) for g in setup.group)
    return replace(setup, group=tuple(groups))


def anchored(setup: Scenario, folder: Path) -> Scenario:
    """With absolute paths, for a scenario that was read from `folder`."""

    def absolute(model: TraceFile) -> TraceFile:
        start = EXAMPLES if model.file.startswith(_EXAMPLE) else folder.absolute()
        name = model.file.removeprefix(_EXAMPLE)
        if not os.path.lexists(start / name):  # or else a backslash is a part of the name
            name = name.replace("\\", "/")
        return replace(model, file=str(start / name))

    if setup.presence_file:
        setup = replace(setup, presence_file=str(folder.absolute() / setup.presence_file))
    return map_traces(setup, absolute)


def portable(setup: Scenario, folder: Path) -> Scenario:
    """The reverse of `anchored`, for a scenario that is to be stored in `folder`."""

    def relative(model: TraceFile) -> TraceFile:
        name = stored_name(model.file)
        if not name.startswith(_EXAMPLE):
            name = os.path.relpath(name, folder.resolve())
        return replace(model, file=name)

    if file := setup.presence_file:
        setup = replace(setup, presence_file=os.path.relpath(stored_name(file), folder.resolve()))
    return map_traces(setup, relative)


def stored_name(file: str) -> str:
    """An example's name, or an absolute path. A linked file keeps its name, which moves with it."""
    folder, name = Path(file).parent.resolve(), Path(file).name
    return _EXAMPLE + name if folder == EXAMPLES else str(folder / name)


def as_recorded(setup: Scenario, record: Path) -> Scenario:
    """Looks for the traces that are no longer where a stored scenario names them.

    A record's run.json has the hash of each file, under the path at which the run read it.
    """
    try:
        listed = json.loads((record / "run.json").read_bytes())["traces_sha256"]
        hashes = {str(path): str(sha256) for path, sha256 in listed.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        hashes = {}  # the scenario is not in a record

    def found(model: TraceFile) -> TraceFile:
        file, sha256 = Path(model.file), model.sha256 or hashes.get(model.file)
        if os.path.lexists(file):
            return replace(model, sha256=sha256)
        if file.parent.as_posix().endswith(INSTALLED_EXAMPLES):
            return replace(model, file=str(EXAMPLES / file.name), sha256=sha256)
        former = [Path(path) for path in hashes if hashes[path] == sha256]
        places = (place for path in former for place in _places(path, record))
        file = next((place for place in places if sha256_of(place) == sha256), file)
        return replace(model, file=str(file), sha256=sha256)

    return map_traces(setup, found)


def _places(former: Path, record: Path) -> Iterator[Path]:
    """A file may have moved along with the record. The last folder is the root, if it has not."""
    for folder in record.resolve().parents:
        yield from (folder.joinpath(*former.parts[n:]) for n in range(1, len(former.parts)))


def sha256_of(path: Path) -> str:
    """Empty for what is no readable file."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        pass
    return ""
