"""The delay credit: no UE spends delay that it has not yet earned. `docs/learning.md` explains it.

With a target of D slots, each packet that arrives earns D slots of delay, and each packet that
waits spends one in every slot. The credit B is what has been earned, less what has been spent. So
the mean delay is within the target exactly when B ≥ 0.

The credit acts in two ways. At once, `urgency` raises what a fragment is worth as the credit runs
out. Once in a block of slots, `update_multiplier` moves the Lagrange multiplier, as (24) does.
The paper has only (24). The numbers below come from a short search, and need not be exact.
"""

from math import exp, sqrt

from ue.learners.base import Ue

# The estimates average over this many times a target's packets, so that no one burst sets them.
_MEMORY_TARGETS = 200

# A fragment's worth has doubled when the slack is down to this many targets, well before it ends.
_URGENT_SLACK_TARGETS = 1.5
# The urgency with no credit left. It passes every threshold, and its fifth power is still finite.
_MOST_URGENT = 1e30

# The reserve is this many times a target's packets, so that a burst or a fade causes no urgency.
_RESERVE_TARGETS = 16
# It grows by this share of all packets, since a longer run meets a longer fade.
_RESERVE_SHARE = 0.005
# With no credit, each packet is to save this share of the target, so that the reserve builds up.
_SAVING_SHARE = 0.4

# The step size e(n) of (24) starts large, so that a poor start is soon left behind.
_FIRST_STEP = 0.7
# It falls with this power, which is between the ½ and the 1 that (19) and (20) allow.
_STEP_DECAY = 2 / 3
# It stops falling here, so that the multiplier can follow a cell that changes.
_LEAST_STEP = 0.002
# The most that the multiplier's logarithm moves at once, so that one odd block cannot upset it.
_LARGEST_MOVE = 0.5
# The multiplier stays within this factor of its start. That is the projection Γ of (24).
_MULTIPLIER_RANGE = 1e6


class Credit:
    """One UE's credit, the urgency that follows from it, and the multiplier that it steers.

    `multiplier` is λ·δ for the learner `pds`, and θ for `price`. `step_factor` scales its steps.
    """

    def __init__(self, ue: Ue, multiplier: float, step_factor: float) -> None:
        self._queue, self._target_slots = ue.queue, ue.delay_slots
        self.multiplier, self._step_factor = multiplier, step_factor
        self._lowest_multiplier = multiplier / _MULTIPLIER_RANGE
        self._highest_multiplier = multiplier * _MULTIPLIER_RANGE
        self._packets = 0
        # The packets so far, each with a weight of exp(−age/D), as of the last arrival.
        self._recent_packets = 0.0
        self._last_arrival_slot = 0
        # "A target's packets": the mean of that count, which is about 1 + ā·D, and more in bursts.
        # By Little's law (3), about so many packets wait when the delay is at its target.
        self._packets_per_target = 1.0
        self._fragments_per_packet = 1.0
        self._packets_at_update = 0
        self._credit_targets_at_update = 0.0

    @property
    def queue_target(self) -> float:
        """δ of (11) and (24), in fragments."""
        return self._packets_per_target * self._fragments_per_packet

    def add_packet(self, slot: int, fragments: int) -> None:
        """A packet has arrived. It earns credit, and is a sample for the two estimates."""
        self._packets += 1
        fading = exp((self._last_arrival_slot - slot) / self._target_slots)
        self._recent_packets = self._recent_packets * fading + 1
        self._last_arrival_slot = slot
        memory = min(_MEMORY_TARGETS * self._packets_per_target, self._packets)
        self._packets_per_target += (self._recent_packets - self._packets_per_target) / memory
        self._fragments_per_packet += (fragments - self._fragments_per_packet) / memory

    def slack_slots(self, slot: int) -> float:
        """How long all the packets that now wait may go on waiting before the credit is spent."""
        earned_slots = self._target_slots * self._packets
        spent_slots = self._queue.delay_slots(slot + 1)
        return (earned_slots - spent_slots) / len(self._queue.packets)

    def urgency(self, slack_slots: float) -> float:
        """The factor u on a fragment's worth. It is near 1 while the slack is ample."""
        if slack_slots <= 0:
            return _MOST_URGENT
        tightness = _URGENT_SLACK_TARGETS * self._target_slots / slack_slots
        return 1 + tightness * sqrt(tightness)

    def update_multiplier(self, slot: int) -> None:
        """(24) for all the slots since the last update, on the multiplier's logarithm."""
        # B/D: the credit, counted in whole targets. Each packet earns one.
        credit_targets = self._packets - self._queue.delay_slots(slot + 1) / self._target_slots
        # The fall in credit is (24)'s error Q − δ, in packets, summed over those slots and over D.
        overspent = self._credit_targets_at_update - credit_targets
        new_packets = self._packets - self._packets_at_update
        to_save = _SAVING_SHARE * new_packets * self._reserve_shortfall(credit_targets)
        self._credit_targets_at_update, self._packets_at_update = credit_targets, self._packets

        move = _clip(self._step_size() * (overspent + to_save), -_LARGEST_MOVE, _LARGEST_MOVE)
        moved = self.multiplier * exp(move)
        self.multiplier = _clip(moved, self._lowest_multiplier, self._highest_multiplier)

    def _reserve_shortfall(self, credit_targets: float) -> float:
        """1 with no credit, 0 with just the reserve, and −1 with twice the reserve or more."""
        reserve = _RESERVE_TARGETS * self._packets_per_target + _RESERVE_SHARE * self._packets
        return _clip(1 - credit_targets / reserve, -1, 1)

    def _step_size(self) -> float:
        """e(n). It falls as packets come and not as slots pass, so a silence leaves it as it is."""
        targets_elapsed = self._packets / self._packets_per_target
        step: float = max(_FIRST_STEP / (targets_elapsed + 1) ** _STEP_DECAY, _LEAST_STEP)
        # The error grows with the load. Dividing by a target's packets lets one step suit any.
        return self._step_factor * step / self._packets_per_target


def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
