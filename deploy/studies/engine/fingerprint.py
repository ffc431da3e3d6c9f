"""A hash of all that shapes a run, so that no stored result outlives an edit of its code."""

import hashlib
import sys
from functools import cache
from pathlib import Path

import msgspec

from basestation.policies.catalogue import POLICIES
from deploy.scenario.plugins import FILES_READ
from deploy.studies.engine.task import Task
from ue.learners.catalogue import LEARNERS

_ROOT = Path(__file__).parents[3]
_NOT_DATA = (sys.prefix, sys.base_prefix, "/proc/", "/sys/", "/dev/")
_SCHEDULING_PACKAGES = ("protocol", "basestation", "ue")


def fingerprint(task: Task) -> str:
    """The notes are stored with a result, so two runs that differ in them are not the same."""
    setup, digest = task.job.scenario, hashlib.sha256(msgspec.msgpack.encode(task) + own_code())
    used = [POLICIES.find(setup.cell.policy_name), *(LEARNERS.find(g.learner) for g in setup.group)]
    packages = {kind.__module__.partition(".")[0] for kind in used} - {*_SCHEDULING_PACKAGES}
    # A user's scheduler is its own package, and whatever it loads from outside the environment.
    for name, module in sorted(sys.modules.items()) if packages else []:
        package, file = name.partition(".")[0], getattr(module, "__file__", None) or ""
        ours = package in (*_SCHEDULING_PACKAGES, "deploy", "__main__")
        installed = file.startswith((sys.prefix, sys.base_prefix))
        if (package in packages or not (ours or installed)) and Path(file).is_file():
            digest.update(Path(file).read_bytes())
    for file in sorted({file for spec in task.plugins for file in FILES_READ.get(spec, ())}):
        is_data = not file.startswith(_NOT_DATA) and not file.endswith((".py", ".pyc"))
        if is_data and Path(file).is_file():
            status = Path(file).stat()
            digest.update(repr((file, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()[:24]


@cache
def own_code() -> bytes:
    files = sorted(file for name in _SCHEDULING_PACKAGES for file in (_ROOT / name).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
