"""The base station: Algorithm 2, its channels and policies, its books, and its daemon."""

from basestation.policies.base import Policy, SlotView

__all__ = ["Policy", "SlotView"]
