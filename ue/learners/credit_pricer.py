"""The price w of the learner `price`, which it states under standing bids in place of a bid."""

from abc import abstractmethod
from math import inf, log
from typing import ClassVar

from protocol.codebook import urgent_price_w
from protocol.radio import Radio
from ue.learners.base import Pricer, Ue
from ue.learners.blocks import block_slots
from ue.learners.credit import Credit
from ue.learners.loss import LossPrice

# An urgency above this means that θ is too low.
_TOLERATED_URGENCY = 2
# The urgency moves by under a price step in this share of the slack.
_SLACK_SHARE = 1 / 16


class LimitedPricer(Pricer):
    """The price that a UE's delay asks for, up to a limit.

    With a bounded buffer it is the price of a loss, if that is higher, and it rises as the buffer
    fills. The last fragments of a packet are worth more than the others.
    """

    # θ starts at no more than this many times the cost of the cheapest fragment in a middling
    # state. The urgency soon makes up for a θ that is too low, and one that is too high
    # falls only slowly.
    first_price_costs: ClassVar[float]

    def __init__(self, ue: Ue, credit: Credit, loss_price: LossPrice | None, radio: Radio) -> None:
        self._queue, self._credit, self._loss_price = ue.queue, credit, loss_price
        self._urgent_price_w = urgent_price_w(radio)
        self._half_slot_fragments = radio.rates[-1] / 2
        credit.multiplier = min(credit.multiplier, self.first_price_costs * radio.cheapest_price())
        self._first_slot: int | None = None
        self._next_update_slot = 0

    @abstractmethod
    def _delay_price_w(self, slot: int) -> float: ...

    @abstractmethod
    def _update_multiplier(self, slot: int) -> None:
        """(24), once in a block of slots."""

    @abstractmethod
    def _steady_urgency_slots(self, slot: int) -> float:
        """How long the urgency stays within a price step."""

    def add_packet(self, slot: int, fragments: int) -> None:
        self._credit.add_packet(slot, fragments)

    def price_w(self, slot: int) -> float:
        if slot >= self._next_update_slot:
            self._first_slot = slot if self._first_slot is None else self._first_slot
            self._update_multiplier(slot)
            self._next_update_slot = slot + block_slots(slot - self._first_slot)
        price_w = self._delay_price_w(slot)
        if self._loss_price:
            price_w = max(price_w, self._loss_price.price_w()) * self._loss_price.urgency()
        if price_w > self._urgent_price_w:  # the limit is never below that
            price_w = min(price_w, self._limit_w())
        return price_w * self._remainder_factor()

    def steady_slots(self, slot: int) -> float:
        """Until θ is updated, or an urgency has moved."""
        steady_slots = min(self._next_update_slot - slot, self._steady_urgency_slots(slot))
        return (
            min(steady_slots, self._loss_price.steady_slots()) if self._loss_price else steady_slots
        )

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


class CreditPricer(LimitedPricer):
    """For a mean target: w = θ·(Q/δ)^⅕·u, with the credit's multiplier θ and urgency u."""

    first_price_costs = 2

    def _delay_price_w(self, slot: int) -> float:
        credit = self._credit
        fullness: float = (self._queue.length / credit.queue_target) ** (1 / 5)
        return credit.multiplier * fullness * credit.urgency(credit.slack_slots(slot))

    def _update_multiplier(self, slot: int) -> None:
        """The urgency can hold the delay at its target while θ is far too low. The error in (24) is
        then small, but the price swings, which wastes power and slots. So θ takes over the urgency.
        """
        urgency = self._credit.urgency(self._credit.slack_slots(slot))
        urgency_in_use = min(urgency, self._limit_w() / self._credit.multiplier)
        self._credit.update_multiplier(slot, log(max(urgency_in_use / _TOLERATED_URGENCY, 1)))

    def _steady_urgency_slots(self, slot: int) -> float:
        slack_slots = self._credit.slack_slots(slot)
        return _SLACK_SHARE * slack_slots if slack_slots > 0 else inf
