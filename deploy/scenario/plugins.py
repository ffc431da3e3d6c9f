"""Loads a user's learner or policy that was named on this host, or given to the Python API."""

import os
import sys
from pathlib import Path
from typing import Any

from basestation.policies.catalogue import POLICIES
from protocol.errors import InputError
from protocol.plugins import check_complete, load_class, stop_if_loading
from ue.learners.catalogue import LEARNERS

# For each plug-in, the files that it opened for reading while it was loaded, such as a model's.
FILES_READ: dict[str, set[str]] = {}
_loading: list[set[str]] = []


def _note_open(event: str, arguments: tuple[Any, ...]) -> None:
    if _loading and event == "open":
        path, _, flags = arguments
        if not isinstance(path, int) and not flags & (os.O_WRONLY | os.O_RDWR):
            _loading[-1].add(str(Path(os.fsdecode(path)).absolute()))


def load_plugin(spec: str) -> str:
    """Make FILE.py:CLASS or MODULE:CLASS known, and give the name that a scenario may use."""
    if kind := in_running_script(spec):
        return offer_class(kind)
    if not FILES_READ:
        sys.addaudithook(_note_open)
    _loading.append(FILES_READ.setdefault(spec, set()))
    try:
        return offer_class(load_class(spec))
    finally:
        _loading.pop()


def in_running_script(spec: str) -> type | None:
    """A script that names itself has defined the class already."""
    source, _, name = spec.rpartition(":")
    script = sys.modules["__main__"]
    is_script = Path(source).resolve() == Path(getattr(script, "__file__", "/")).resolve()
    return kind if is_script and isinstance(kind := getattr(script, name, None), type) else None


def offer_class(kind: type) -> str:
    """Make a class known, and give its name."""
    check_complete(kind, kind.__name__)
    if source := _source_of(kind.__module__):
        stop_if_loading(source)
    if not (LEARNERS.offer(kind) or POLICIES.offer(kind)):
        raise InputError(
            f"{kind.__name__} is of no use here; derive it from slotbid.Learner or slotbid.Policy"
        )
    return kind.__name__


def _source_of(module_name: str) -> str | None:
    """The FILE.py or MODULE by which a command line names a module. A notebook has none."""
    module = sys.modules.get(module_name)
    spec, file = getattr(module, "__spec__", None), getattr(module, "__file__", None)
    if not (file and Path(file).is_file()):
        return None
    if spec and spec.parent:
        return str(spec.name)
    return str(Path(file).resolve()) if file.endswith(".py") else None


def spec_of(kind: type) -> str:
    return f"{_source_of(kind.__module__) or kind.__module__}:{kind.__name__}"
