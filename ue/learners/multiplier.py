"""Moves a UE's multiplier until its mean packet delay is on target: (24), made free of units.

It is the logarithm that moves, by a step times the relative error in the packets waiting.
"""

import numpy as np

from protocol.arrays import Floats
from ue.learners.table import Block

# Estimates forget over this many slots, or over this many packets if those take longer.
MEMORY_SLOTS = 5_000
_MEMORY_PACKETS = 300
# The step falls as (slots + 100)^-¾ and then holds, so that a cell that changes is followed.
_SETTLED_SLOTS = 30_000
_SETTLED_STEP = _SETTLED_SLOTS**-0.75
# A mean error of this size is no noise. It adds one settled step, and a larger one up to 8.
_TREND, _BOOST = 0.09, 8.0
_TREND_LIMIT = 0.4
# One burst may not throw it far off: at most this many targets, plus as many packets, count.
_ERROR_CAP = 4.0
# Delay owed is paid back over about this many slots, by aiming at most this far off the target.
_PAYBACK_SLOTS = 10_000
_PAYBACK_RANGE = (-0.03, 0.04)
# A UE that is mostly silent knows its rate less well, so it may aim this much further below.
_SILENT_PAYBACK = 0.5
# A gap is a silence once this many packets would normally have come in it.
_SILENCE_PACKETS = 6
# A packet is overdue at this many times the target, plus these slots.
_OVERDUE, _GRACE_SLOTS = 3.0, 200
# The multiplier stays within this factor of its start: the projection Γ of (24).
_RANGE = 1e6


def clip(values: Floats, low: float, high: float) -> Floats:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes several times as long


class Multiplier:
    """Every attribute is an array over UEs.

    `values` are the multipliers and `queue_target` is δ in fragments. `weights` is the latest
    block's share in the estimates of the traffic. `patience` is 1, and falls in a silence or
    while a packet is overdue. A learner scales its thresholds by it, so that no packet waits for
    company, or for a good channel, that is not coming.
    """

    def __init__(self, initial: float, gain: float, delay_slots: Floats, count: int) -> None:
        self.values: Floats = np.full(count, initial)
        self.queue_target: Floats = np.ones(count)
        self.weights: Floats = np.zeros(count)
        self.patience: Floats = np.ones(count)
        self._limits = (initial / _RANGE, initial * _RANGE)
        self._gain, self._delay_slots = gain, delay_slots
        self._slots = 0
        self._totals: Floats = np.zeros((3, count))
        self._rates: Floats = np.zeros((2, count))  # fragments and packets a slot
        self._trend: Floats = np.zeros(count)
        self._quiet_slots: Floats = np.zeros(count)
        self._active_slots: Floats = np.full(count, 1e-9)

    def update(self, block: Block) -> None:
        slots, self._slots = block.slots_total - self._slots, block.slots_total
        totals = np.array([block.fragments_total, block.packets_total, block.delay_total])
        per_slot, self._totals = (totals - self._totals) / slots, totals
        waiting, packet_rate = per_slot[2], self._rates[1]

        # A silence says nothing of the traffic to come: with an empty queue, time stands still.
        self._quiet_slots = (self._quiet_slots + slots) * (per_slot[1] == 0)
        silent = self._quiet_slots * packet_rate > _SILENCE_PACKETS
        self.patience = 1 / (1 + np.square(silent * self._quiet_slots / self._delay_slots))
        overdue = np.maximum((block.head_age - _GRACE_SLOTS) / self._delay_slots - _OVERDUE, 0)
        self.patience /= np.square(np.square(1 + overdue))
        span = ((waiting > 0) | ~silent & (block.packets_total > 0)) * len(block.states)
        self._active_slots += span
        forgetting = span * np.minimum(packet_rate / _MEMORY_PACKETS, 1 / MEMORY_SLOTS)
        self.weights = np.maximum(forgetting, span / self._active_slots)
        self._rates = self._rates + self.weights * (per_slot[:2] - self._rates)
        # Little's law, δ = ā·D, for fragments and for packets.
        self.queue_target, target = np.maximum(self._rates * self._delay_slots, 1e-9)

        owed = block.delay_total - self._delay_slots * block.packets_total
        error = np.minimum(waiting / target - 1, _ERROR_CAP + _ERROR_CAP / target)
        silence = np.maximum(1 - 2 * self._active_slots / block.slots_total, 0)
        payback = np.maximum(owed / (target * _PAYBACK_SLOTS), _PAYBACK_RANGE[0])
        error += np.minimum(payback, _PAYBACK_RANGE[1] + _SILENT_PAYBACK * silence)
        trend = self._trend + forgetting * (error - self._trend)
        self._trend = np.minimum(trend, _TREND_LIMIT)

        root = np.sqrt(np.minimum(self._active_slots, _SETTLED_SLOTS) + 100)
        boost = np.minimum(np.square(np.square(trend / _TREND)), _BOOST) * _SETTLED_STEP
        # It must move slowly beside the queue's own response, and beside the packets' pace.
        fastest = np.minimum(0.3 * self._rates[1], 1 / self._delay_slots)
        move = error * np.minimum(1 / (root * np.sqrt(root)), fastest)
        move += np.minimum(error, 1.0) * np.minimum(boost, fastest) * (error * trend > 0)
        move *= span * self._gain
        # This is exp(move) to second order, in arithmetic that is the same on every processor.
        self.values = clip(self.values * (move + np.sqrt(1 + move * move)), *self._limits)
