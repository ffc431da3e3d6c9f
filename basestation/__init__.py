"""The base station: Algorithm 2, its channels and policies, its statistics, and its daemon."""

from basestation.policies.base import Policy, SlotView

__all__ = ["Policy", "SlotView"]
