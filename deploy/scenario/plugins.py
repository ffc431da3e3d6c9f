"""Loads a user's learner or policy that was named on this host, or given to the Python API."""

import sys
from collections.abc import Iterable
from pathlib import Path

from basestation.policies.catalogue import POLICIES
from protocol.errors import InputError
from protocol.neighbours import check_no_clash
from protocol.plugins import check_complete, load_class, stop_if_loading
from ue.learners.catalogue import LEARNERS


def load_plugin(spec: str) -> str:
    """Make FILE.py:CLASS or MODULE:CLASS known, and give the name that a scenario may use."""
    return offer_class(in_running_script(spec) or load_class(spec))


def check_neighbours(specs: Iterable[str]) -> None:
    """For the plug-ins of one run."""
    sources = (spec.rpartition(":")[0] for spec in specs)
    check_no_clash([Path(source).resolve() for source in sources if source.endswith(".py")])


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
