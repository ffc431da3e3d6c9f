"""Loads a user's learner or policy that was named on this host's command line."""

import os
import sys
from pathlib import Path
from typing import Any

from basestation.policies.catalogue import POLICIES
from protocol.errors import InputError
from protocol.plugins import load_class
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
    if not FILES_READ:
        sys.addaudithook(_note_open)
    _loading.append(FILES_READ.setdefault(spec, set()))
    try:
        kind = load_class(spec)
    finally:
        _loading.pop()
    if not (LEARNERS.offer(kind) or POLICIES.offer(kind)):
        raise InputError(
            f"{spec} is of no use here; derive it from ue.Learner or basestation.Policy"
        )
    return kind.__name__
