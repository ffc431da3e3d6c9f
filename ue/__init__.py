"""The user device: Algorithm 1, its traffic, queues and learners, and its daemon."""

from ue.learners.base import Learner, Observation

__all__ = ["Learner", "Observation"]
