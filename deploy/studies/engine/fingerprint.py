"""A hash of all that shapes a run, so that no stored result outlives an edit of its code."""

import hashlib
from functools import cache
from pathlib import Path

import msgspec
import numpy as np

from basestation.policies.catalogue import POLICIES
from deploy.studies.engine.task import Task
from ue.learners.catalogue import LEARNERS

_ROOT = Path(__file__).parents[3]
_PACKAGES = ("protocol", "basestation", "ue", "deploy")


def fingerprint(task: Task, setup: str = "") -> str:
    """It leaves out a plug-in's code and data, which can come from anywhere."""
    shaping = msgspec.msgpack.encode((task, setup, own_code(), np.__version__))
    return hashlib.sha256(shaping).hexdigest()[:24]


def has_plugin(task: Task) -> bool:
    """One that was loaded by its file, or installed."""
    setup = task.job.scenario
    used = [POLICIES.find(setup.cell.policy_name), *(LEARNERS.find(g.learner) for g in setup.group)]
    packages = {kind.__module__.partition(".")[0] for kind in used}
    return bool(task.plugins or packages - {*_PACKAGES})


@cache
def own_code() -> bytes:
    """All of it, since a stored result also holds the floor, the verdicts and the notes."""
    files = sorted(file for name in _PACKAGES for file in (_ROOT / name).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
