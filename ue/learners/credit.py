"""The delay credit: no UE spends delay that it has not yet earned. `docs/learning.md` explains it.

With a target of D slots, each packet that arrives earns D slots of delay, and each packet that
waits spends one in every slot. The credit B is what has been earned, less what has been spent. So
the mean delay is within the target exactly when B ≥ 0.

The credit acts in two ways. At once, `urgency` raises a fragment's worth, which is the most power
that the UE will spend on sending one, as the credit runs out. Once in a block of slots,
`update_multiplier` moves the Lagrange multiplier. The paper has only the latter, as (24).

Counts of packets are measured in *backlogs*. One backlog, m, is about 1 + ā·D packets, and more
if they come in bursts. By Little's law (3), about so many wait when the delay is at its target.
The numbers below come from a short search, and need not be exact.
"""

from math import exp, sqrt

from ue.learners.base import Ue

# The estimates average over this many backlogs of packets, so that no one burst sets them.
_MEMORY_BACKLOGS = 200

# A fragment's worth has doubled when the slack is down to this many times D, well before it ends.
_URGENT_SLACK_TARGETS = 1.5
# The urgency with no credit left. It passes every threshold, and stays finite in the look-up.
_MAX_URGENT = 1e30

# The reserve is what this many backlogs earn, so that a burst or a fade causes no urgency.
_RESERVE_BACKLOGS = 16
# It grows by this share of all packets, since a longer run meets a longer fade.
_RESERVE_SHARE = 0.005
# With no credit, each packet is to save this share of the target, so that the reserve builds up.
_SAVING_SHARE = 0.4

# The step size e(n) of (24) starts large, so that a poor start is soon left behind.
_FIRST_STEP = 0.7
# It falls with this power, which is between the ½ and the 1 that (19) and (20) allow.
_STEP_DECAY = 2 / 3
# Against (19), it stops falling here, so that the multiplier can follow a cell that changes.
_MIN_STEP = 0.002
# The most that the multiplier's logarithm moves at once, so that one odd block cannot upset it.
_LARGEST_MOVE = 0.5
# The multiplier stays within this factor of its start. That takes the place of Γ in (24).
_MULTIPLIER_RANGE = 1e6


class Credit:
    """One UE's credit, the urgency that follows from it, and the multiplier that it steers.

    The learner says what `multiplier` stands for, and scales its steps by `step_factor`.
    """

    def __init__(self, ue: Ue, multiplier: float, step_factor: float) -> None:
        self._queue, self._target_slots = ue.queue, ue.delay_slots
        self.multiplier, self._step_factor = multiplier, step_factor
        self._lowest_multiplier = multiplier / _MULTIPLIER_RANGE
        self._highest_multiplier = multiplier * _MULTIPLIER_RANGE
        self.packets = 0
        self._earlier_delay_slots = ue.queue.delay_slots(ue.first_slot)  # under other learners
        # The packets so far, each with a weight of exp(−age/D), as of the last arrival.
        self._recent_packets = 0.0
        self._last_arrival_slot = 0
        # m: the mean of that count over the arrivals.
        self.backlog_packets = 1.0
        self.fragments_per_packet = 1.0
        self._packets_at_update = 0
        self._credit_packets_at_update = 0.0

    @property
    def queue_target(self) -> float:
        """δ: a backlog in fragments. It scales the learner's table, and is itself not enforced."""
        return self.backlog_packets * self.fragments_per_packet

    def add_packet(self, slot: int, fragments: int) -> None:
        """A packet has arrived. It earns credit, and is a sample for the two estimates."""
        self.packets += 1
        fading = exp((self._last_arrival_slot - slot) / self._target_slots)
        self._recent_packets = self._recent_packets * fading + 1
        self._last_arrival_slot = slot
        memory = _MEMORY_BACKLOGS * self.backlog_packets
        memory = memory if memory < self.packets else self.packets
        self.backlog_packets += (self._recent_packets - self.backlog_packets) / memory
        self.fragments_per_packet += (fragments - self.fragments_per_packet) / memory

    def slack_slots(self, slot: int) -> float:
        """How long all the packets that now wait may go on waiting before the credit is spent."""
        earned_slots = self._target_slots * self.packets
        # To this slot's end, by every packet.
        spent_slots = self._queue.delay_slots(slot + 1) - self._earlier_delay_slots
        return (earned_slots - spent_slots) / len(self._queue.packets)

    def urgency(self, slack_slots: float) -> float:
        """The factor u on a fragment's worth. It is near 1 while the slack is ample."""
        if slack_slots <= 0:
            return _MAX_URGENT
        tightness = _URGENT_SLACK_TARGETS * self._target_slots / slack_slots
        return 1 + tightness * sqrt(tightness)

    def update_multiplier(self, slot: int, push: float = 0.0) -> None:
        """(24) for all the slots since the last update, with two changes:

            log multiplier += e(n) · (overspent + to_save)

        It moves the logarithm, so that one step size suits any radio. And `to_save` builds up a
        reserve of credit, where (24) would settle with none. The learner may add `push` to the
        error for each new packet.
        """
        # B/D: the credit, counted in the packets that earn so much.
        spent_slots = self._queue.delay_slots(slot + 1) - self._earlier_delay_slots
        credit_packets = self.packets - spent_slots / self._target_slots
        # Its fall is Σ(Q − a·D)/D over those slots, with Q packets waiting and a arriving.
        # That is the error Q − δ of (24) divided by D, with the true arrivals in place of ā.
        overspent = self._credit_packets_at_update - credit_packets
        new_packets = self.packets - self._packets_at_update
        to_save = _SAVING_SHARE * new_packets * self._reserve_shortfall(credit_packets)
        self._credit_packets_at_update, self._packets_at_update = credit_packets, self.packets

        self.move_multiplier(overspent + to_save + push * new_packets)

    def move_multiplier(self, error: float) -> None:
        """log multiplier += e(n) · error, where the error is counted in packets."""
        move = _clip(self._step_size() * error, -_LARGEST_MOVE, _LARGEST_MOVE)
        moved = self.multiplier * exp(move)
        self.multiplier = _clip(moved, self._lowest_multiplier, self._highest_multiplier)

    def _reserve_shortfall(self, credit_packets: float) -> float:
        """1 with no credit, 0 with just the reserve, and −1 with twice the reserve or more."""
        reserve = _RESERVE_BACKLOGS * self.backlog_packets + _RESERVE_SHARE * self.packets
        return _clip(1 - credit_packets / reserve, -1, 1)

    def _step_size(self) -> float:
        """e(n). It falls as packets come and not as slots pass, so a silence leaves it as it is."""
        backlogs_so_far = self.packets / self.backlog_packets
        step: float = max(_FIRST_STEP / (backlogs_so_far + 1) ** _STEP_DECAY, _MIN_STEP)
        # The error grows with the load. Dividing by the backlog lets one step suit any.
        return self._step_factor * step / self.backlog_packets


def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
