"""What an agent observes and what its action means, alike in an environment and in a plug-in."""

from typing import SupportsInt

import numpy as np
from numpy.typing import NDArray

from basestation.policies.base import Policy, SlotView
from protocol.arrays import Floats
from ue.learners.base import Learner, Observation

UE_FEATURES = 7
Features = NDArray[np.float32]
# Counts are mapped into [0, 1) by x / (x + half), which is ½ at these values.
_HALF_PACKETS, _HALF_QUEUE_IN_TOP_RATES = 10, 4


def ue_features(learner: Learner, seen: Observation) -> Features:
    """Seven numbers from 0 to 1, made of nothing but what the UE's learner sees."""
    radio = learner.radio
    top_rate = radio.rates[-1]
    features = (
        seen.state / (len(radio.gains) - 1),
        radio.rates[radio.top_bids[seen.state]] / top_rate,
        seen.rates[-1] / top_rate,
        seen.queue / (seen.queue + _HALF_QUEUE_IN_TOP_RATES * top_rate),
        seen.arrived / (seen.arrived + top_rate),
        seen.packets / (seen.packets + _HALF_PACKETS),
        seen.head_age / (seen.head_age + learner.delay_slots),
    )
    return np.array(features, np.float32)


def rate_for(action: SupportsInt, seen: Observation) -> int:
    """The rate of index `action`, or the highest that the queue and the peak power allow."""
    return seen.rates[min(max(int(action), 0), len(seen.rates) - 1)]


def cell_features(policy: Policy, view: SlotView) -> Features:
    """Numbers from 0 to 1: every UE's state, then every bid, then each of the policy's reports."""
    radio = policy.radio
    halves: dict[str, Floats | int] = {
        "queue": _HALF_QUEUE_IN_TOP_RATES * radio.rates[-1],
        "packets": _HALF_PACKETS,
        "head_age": policy.delay_slots,
        "arrived": 1,
    }
    features = [
        view.states / (len(radio.gains) - 1),
        view.bids / (len(radio.rates) - 1),
        *(values / (values + halves[kind]) for kind, values in view.reports.items()),
    ]
    return np.concatenate(features, dtype=np.float32)


def scores_for(action: SupportsInt, view: SlotView) -> Floats:
    """UE `action` wins. If it bid 0, and in any other sub-band, the highest bid does."""
    return np.where(np.arange(len(view.bids)) == int(action), np.inf, view.bids)
