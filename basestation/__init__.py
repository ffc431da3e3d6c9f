"""The base station: Algorithm 2, its channels and policies, its statistics, and its daemon."""

from importlib.util import find_spec

if (_found := find_spec("protocol")) and not _found.submodule_search_locations:
    raise ImportError(f"{_found.origin} hides slotbid's own package 'protocol'; rename it")

from basestation.policies.base import Policy, SlotView

__all__ = ["Policy", "SlotView"]
