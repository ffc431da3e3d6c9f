"""The price of a fragment under a delay budget of B slots. `docs/budgets.md` explains it.

    w = θ · (Q/δ)^0.3 · (1 + (x/0.25)²)

θ is learnt slowly, so that most packets go well before their budget ends. The *need* x acts at
once: it is the share of its remaining slots in which the most pressed packet must be sent. w is
never below the mean cost of the UE's recent fragments. The numbers below come from a short
search, and need not be exact.
"""

from bisect import bisect_left
from itertools import islice
from math import inf

import numpy as np

from protocol.arrays import Floats
from protocol.learning import Reasons
from protocol.radio import Radio
from protocol.scenario import UeCell
from protocol.text import plain
from ue.lateness import STRAIN_EXPONENT
from ue.learners.base import Ue
from ue.learners.credit import Credit
from ue.learners.credit_pricer import LimitedPricer
from ue.learners.loss import LossPrice

# The usual backlog, which is m packets or δ fragments, is that at a mean delay of this share of B.
_USUAL_DELAY_SHARE = 0.35
_QUEUE_EXPONENT = 0.3
# θ settles where the packets have the mean strain of a packet that takes this share of B.
_AIMED_DELAY_SHARE = 0.5
_STEP_FACTOR = 0.5
# At this need the price has doubled, and a packet is urgent.
_URGENT_NEED = 0.25
# Only so many of the oldest packets that are not yet late are looked at.
_MAX_PACKETS = 40
# The weight of each grant in the means of the grants and of their power.
_GRANT_WEIGHT = 0.02
# A packet allows for so many slots in which it is not sent, and for up to so many more while its UE
# can afford few late packets.
_TRIES, _CAREFUL_TRIES = 2, 20
# The UE can afford enough when it may lose so many backlogs, plus this share of its allowance.
_RESERVE_BACKLOGS, _RESERVE_SHARE = 3, 0.1
# The need is renewed when this share of the most pressed packet's slots has passed.
_RENEWAL_SHARE = 1 / 8


class BudgetPricer(LimitedPricer):
    first_price_costs = 1.4

    def __init__(self, ue: Ue, radio: Radio, cell: UeCell) -> None:
        budget, lateness = ue.group.budget, ue.queue.lateness
        assert budget
        assert lateness
        self._budget_slots, self._late_share = budget.slots(cell.slot_ms), 1 - budget.within
        usual = ue._replace(delay_slots=_USUAL_DELAY_SHARE * self._budget_slots)
        credit = Credit(usual, radio.typical_price(), _STEP_FACTOR)
        super().__init__(
            ue, credit, LossPrice(ue, radio) if ue.group.buffer_packets else None, radio
        )
        self._lateness, self._earlier_late = lateness, lateness.late_and_gone
        self._strain_at_update, self._packets_at_update = lateness.strain_of_gone, 0
        self._report_slots = cell.scheme.mean_wait_slots(cell)
        self._radio, self._top_rate = radio, radio.rates[-1]
        self._mean_grant, self._mean_power_w = float(self._top_rate), 0.0
        # As of the latest price: the need, that packet's remaining slots, and the oldest one's age.
        self._need, self._slots_left, self._head_age = 0.0, inf, 0

    @property
    def multiplier(self) -> float:
        return self._credit.multiplier

    def note_sent(self, fragments: int, state: int) -> None:
        self._mean_grant += _GRANT_WEIGHT * (fragments - self._mean_grant)
        power_w = self._radio.power_w.item(state, self._radio.queue_bid(fragments))
        self._mean_power_w += _GRANT_WEIGHT * (power_w - self._mean_power_w)

    def _delay_price_w(self, slot: int) -> float:
        """Q counts whole packets. Otherwise a large packet would grow cheaper as it is sent, and
        its last fragments would wait until they are urgent."""
        self._find_need(slot)
        fullness: float = (self._queue.whole_length / self._credit.queue_target) ** _QUEUE_EXPONENT
        price_w = self._credit.multiplier * fullness * (1 + (self._need / _URGENT_NEED) ** 2)
        # Waiting would cost about what fragments have been costing, so a cheaper slot is taken.
        return max(price_w, self._mean_power_w / self._mean_grant)

    def _find_need(self, slot: int) -> None:
        queue, self._head_age = self._queue, self._queue.head_age(slot + 1)
        # After a change, the packets that wait may still have an earlier and shorter budget.
        budget_slots = min(self._budget_slots, self._lateness.budget_slots(queue.packets[0][0]))
        late = bisect_left(queue.packets, (slot + 1 - budget_slots, 0))
        tries, gone = self._tries(late), queue.arrived - queue.length
        # Late packets are still sent, and with only those the need is as high as it can be.
        self._need = inf if late == len(queue.packets) else 0.0
        self._slots_left, self.max_offer = budget_slots, inf
        for arrival_slot, end in islice(queue.packets, late, late + _MAX_PACKETS):
            slots_left = max(arrival_slot + budget_slots - slot - self._report_slots, 1)
            need = ((end - gone) / self._mean_grant + tries) / slots_left
            if need > self._need:
                self._need, self._slots_left = need, slots_left
            if need > _URGENT_NEED:  # or its price would buy the rest until the next report is in
                self.max_offer = max(end - gone, self._top_rate)

    def _tries(self, late_and_waiting: int) -> float:
        """The UE is careful at first, and again after a miss."""
        allowance = self._late_share * self._credit.packets
        late = self._lateness.late_and_gone - self._earlier_late + late_and_waiting
        reserve = _RESERVE_BACKLOGS * self._credit.backlog_packets + _RESERVE_SHARE * allowance
        return _TRIES + _CAREFUL_TRIES * min(max(1 - (allowance - late) / reserve, 0), 1)

    def _update_multiplier(self, slot: int) -> None:
        """Its constraint is on the mean strain, which weighs the longest delays most. So θ leaves
        more room where delays scatter, as in slow fades, than where they are alike."""
        strain = self._lateness.strain(self._queue.packets, slot + 1)
        spent = (strain - self._strain_at_update) / _AIMED_DELAY_SHARE**STRAIN_EXPONENT
        self._credit.move_multiplier(spent - (self._credit.packets - self._packets_at_update))
        self._strain_at_update, self._packets_at_update = strain, self._credit.packets
        # A late packet is no debt that a still higher price could repay.
        self._credit.multiplier = min(self._credit.multiplier, self._urgent_price_w)

    def _steady_urgency_slots(self, slot: int) -> float:
        return _RENEWAL_SHARE * self._slots_left

    def _limit_w(self) -> float:
        """It also grows once the oldest packet is late."""
        return super()._limit_w() * max(self._head_age / self._budget_slots, 1)

    def queues_at(self, prices_w: Floats) -> Floats:
        """The queue lengths at which a UE with no need has these prices."""
        ratios = np.minimum(prices_w / self.multiplier, 1e20)  # so that its power is finite
        queues: Floats = self._credit.queue_target * ratios ** (1 / _QUEUE_EXPONENT)
        return queues

    def account(self, price_w: float) -> Reasons:
        """Of the latest price, for a user who steps through the slots."""
        return Reasons(
            terms={},
            remark=f"For its budget, w = {plain(price_w)} W. The most pressed packet needs "
            f"{plain(self._need)} of its remaining slots.",
            value_update="This learner has a price w in place of a value function.",
            multiplier_update=f"θ is {plain(self.multiplier, 4)}, and next moves in slot "
            f"{self._next_update_slot:,} or with the first packet after that.",
        )
