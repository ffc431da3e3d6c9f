"""The learner `price` under standing bids, where it states its price w and makes no bid."""

from math import log

from protocol.codebook import urgent_price_w
from protocol.radio import Radio
from ue.learners.base import Pricer, Ue
from ue.learners.blocks import block_slots
from ue.learners.credit import Credit
from ue.learners.loss import LossPrice

# θ starts at no more than this many times the cost of the cheapest fragment in a middling state.
# A θ that is too low is soon raised by the urgency, and one that is too high falls only slowly.
_FIRST_PRICE_COSTS = 2
# An urgency above this means that θ is too low.
_TOLERATED_URGENCY = 2
# The urgency moves by under a price step in this share of the slack.
_SLACK_SHARE = 1 / 16


class CreditPricer(Pricer):
    """w = θ·(Q/δ)^⅕·u, with the credit's multiplier θ and urgency u, up to a limit.

    With a bounded buffer it is the price of a loss, if that is higher, and it rises as the buffer
    fills. The last fragments of a packet are worth more than the others.
    """

    def __init__(self, ue: Ue, credit: Credit, loss_price: LossPrice | None, radio: Radio) -> None:
        self._queue, self._credit, self._loss_price = ue.queue, credit, loss_price
        self._urgent_price_w = urgent_price_w(radio)
        self._half_slot_fragments = radio.rates[-1] / 2
        credit.multiplier = min(credit.multiplier, _FIRST_PRICE_COSTS * radio.cheapest_price())
        self._first_slot: int | None = None
        self._next_update_slot = 0

    def add_packet(self, slot: int, fragments: int) -> None:
        self._credit.add_packet(slot, fragments)

    def price_w(self, slot: int) -> float:
        credit = self._credit
        urgency = credit.urgency(credit.slack_slots(slot))
        if slot >= self._next_update_slot:
            self._update_multiplier(slot, urgency)
        fullness: float = (self._queue.length / credit.queue_target) ** (1 / 5)
        price_w = credit.multiplier * fullness * urgency
        if self._loss_price:
            price_w = max(price_w, self._loss_price.price_w()) * self._loss_price.urgency()
        return min(price_w, self._limit_w()) * self._remainder_factor()

    def steady_slots(self, slot: int) -> float:
        """Until θ is updated, or the urgency has moved."""
        steady_slots: float = self._next_update_slot - slot
        if self._loss_price:
            steady_slots = min(steady_slots, self._loss_price.steady_slots())
        slack_slots = self._credit.slack_slots(slot)
        return min(steady_slots, _SLACK_SHARE * slack_slots) if slack_slots > 0 else steady_slots

    def _update_multiplier(self, slot: int, urgency: float) -> None:
        """(24), once in a block of slots.

        The urgency can hold the delay at its target while θ is far too low. The error in (24) is
        then small, but the price swings, which wastes power and slots. So θ takes over the urgency.
        """
        if self._first_slot is None:
            self._first_slot = slot
        urgency_in_use = min(urgency, self._limit_w() / self._credit.multiplier)
        self._credit.update_multiplier(slot, log(max(urgency_in_use / _TOLERATED_URGENCY, 1)))
        self._next_update_slot = slot + block_slots(slot - self._first_slot)

    def _limit_w(self) -> float:
        """With no limit, UEs without credit would take the cell's slots even in deep fades. With
        one limit for all, those in fades and those with few fragments would never win.

        So it grows once the queue is longer than usual, which ranks such UEs as max-weight does,
        and it is higher for a UE whose usual backlog fills under half of a slot. It never holds
        down θ, so a lasting debt raises a UE's rank until it is repaid. It does not grow with a
        packet's age, since UEs in debt would then wait, and still send their packets one by one.
        """
        usual_fragments = self._credit.queue_target
        fullness = max(self._queue.length / usual_fragments, 1)
        smallness = max(self._half_slot_fragments / usual_fragments, 1)
        return max(self._urgent_price_w * fullness * smallness, self._credit.multiplier)

    def _remainder_factor(self) -> float:
        """A packet waits until its last fragment is sent. A remainder of a few fragments would
        seldom win a slot, so it is priced as a whole packet, or as half of a slot if that is less.
        """
        fragments = min(self._credit.fragments_per_packet, self._half_slot_fragments)
        return max(fragments / self._queue.length, 1)
