"""The user device: Algorithm 1, its traffic, queues and learners, and its daemon."""

from importlib.util import find_spec

if (_found := find_spec("protocol")) and not _found.submodule_search_locations:
    raise ImportError(f"{_found.origin} hides slotbid's own package 'protocol'; rename it")

from ue.learners.base import Learner, Observation

__all__ = ["Learner", "Observation"]
