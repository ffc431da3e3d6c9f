"""The learner `price` under standing bids, where it states its price w and makes no bid."""

from ue.learners.base import Pricer, Ue
from ue.learners.blocks import block_slots
from ue.learners.credit import Credit
from ue.learners.loss import LossPrice

# The limit moves by under a price step in this share of the oldest packet's age, and the urgency
# in this share of the slack.
_AGE_SHARE, _SLACK_SHARE = 1 / 8, 1 / 16


class CreditPricer(Pricer):
    """w = θ·(Q/δ)^⅕·u, with the credit's multiplier θ and urgency u, up to a limit.

    With a bounded buffer it is the price of a loss, if that is higher.
    """

    def __init__(
        self,
        ue: Ue,
        credit: Credit,
        loss_price: LossPrice | None,
        urgent_price_w: float,
        top_rate: int,
    ) -> None:
        self._queue, self._target_slots, self._credit = ue.queue, ue.delay_slots, credit
        self._urgent_price_w, self._top_rate = urgent_price_w, top_rate
        self._loss_price = loss_price
        self._first_slot: int | None = None
        self._next_update_slot = 0

    def add_packet(self, slot: int, fragments: int) -> None:
        self._credit.add_packet(slot, fragments)

    def price_w(self, slot: int) -> float:
        credit = self._credit
        if slot >= self._next_update_slot:
            if self._first_slot is None:
                self._first_slot = slot
            credit.update_multiplier(slot)  # (24), once in a block of slots
            self._next_update_slot = slot + block_slots(slot - self._first_slot)
        fullness: float = (self._queue.length / credit.queue_target) ** (1 / 5)
        price_w = credit.multiplier * fullness * credit.urgency(credit.slack_slots(slot))
        if self._loss_price:
            price_w = max(price_w, self._loss_price.price_w())
        return min(price_w, self._limit_w(slot))

    def steady_slots(self, slot: int) -> float:
        """Until θ is updated, or the limit or the urgency has moved."""
        age_slots = max(self._queue.head_age(slot + 1), self._target_slots)
        steady_slots = min(self._next_update_slot - slot, _AGE_SHARE * age_slots)
        if self._loss_price:
            steady_slots = min(steady_slots, self._loss_price.steady_slots())
        slack_slots = self._credit.slack_slots(slot)
        return min(steady_slots, _SLACK_SHARE * slack_slots) if slack_slots > 0 else steady_slots

    def _limit_w(self, slot: int) -> float:
        """With no limit, UEs without credit would take the cell's slots even in deep fades. With
        one limit for all, those in fades and those with few fragments would never win.

        So it grows as the oldest packet becomes overdue, which ranks such UEs as M-LWDF does. And
        it is higher for a UE whose usual backlog fills under half of a slot. The others share
        one limit, so that a busy cell still gives its slots to the high rates.
        """
        lateness = self._queue.head_age(slot + 1) / self._target_slots
        smallness = self._top_rate / 2 / self._credit.queue_target
        return self._urgent_price_w * max(lateness, 1) * max(smallness, 1) ** 2
