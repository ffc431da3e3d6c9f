"""Loads a user's learner or policy that was named on this host's command line."""

from basestation.policies.catalogue import POLICIES
from protocol.errors import InputError
from protocol.plugins import load_class
from ue.learners.catalogue import LEARNERS


def load_plugin(spec: str) -> str:
    """Make FILE.py:CLASS or MODULE:CLASS known, and give the name that a scenario may use."""
    kind = load_class(spec)
    if not (LEARNERS.offer(kind) or POLICIES.offer(kind)):
        raise InputError(
            f"{spec} is of no use here; derive it from ue.Learner or basestation.Policy"
        )
    return kind.__name__
