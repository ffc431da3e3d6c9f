"""What `pds` and `price` share: they bid by look-up, and learn once in a block of slots."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from heapq import heappop, heappush
from math import inf
from operator import getitem
from typing import ClassVar

import numpy as np
from msgspec.structs import replace

from protocol.arrays import Floats, Ints
from protocol.learning import Reasons, floor_terms
from protocol.radio import Radio
from protocol.text import plain
from ue.learners.base import Arrival, BidSteps, MultiLearner, Observation, Ue
from ue.learners.blocks import Block, Blocks
from ue.learners.circuit import bid_table_for
from ue.learners.credit import Credit
from ue.learners.loss import LossPrice, price_table
from ue.learners.terms import Learnt

# While a queue does not change, its urgency is renewed when this share of its slack has passed.
_RENEWAL_SHARE = 1 / 16


class TableLearner(MultiLearner):
    """A subclass learns on arrays over its UEs, and says from which queue length each bid pays.

    No UE's result may depend on its neighbours in those arrays, even in the last bit. So sums never
    run along an array's last axis, where numpy picks their order by size, and the arithmetic on
    arrays is + − × ÷ and roots. `tests/ue/test_neighbours.py` holds that.
    """

    # A fragment's worth grows as this root of the queue length. So to make it worth u times as
    # much, the table is looked up at the queue length times u to this power.
    urgency_exponent: ClassVar[int]
    multiplier_symbol: ClassVar[str]
    keeps_budgets = True

    def __init__(
        self, radio: Radio, ues: Sequence[Ue], multiplier: float, step_factor: float
    ) -> None:
        super().__init__(radio, ues, None)
        self.credits = [Credit(ue, multiplier, step_factor) for ue in ues]
        self._queues = [ue.queue for ue in ues]
        self.table = bid_table_for(radio)
        self.loss_prices = [LossPrice(ue, radio) if ue.group.buffer_packets else None for ue in ues]
        self._price_table = price_table(radio)
        self._blocks = Blocks(ues)
        self._slot = -1
        # [UE, state]: each UE's bids, with its queue and urgency as they are. They are looked up
        # again when its queue has changed, and when its urgency is due for renewal.
        self._silence = [0] * len(radio.gains)
        self._bids = [self._silence] * len(ues)
        self._outdated: set[int] = set()
        # Each UE's earliest renewal, and a heap of slots and UEs in which replaced ones stay.
        self._renewal_slots = [inf] * len(ues)
        self._renewals = [(inf, 0)]
        # For `reasons`. Each UE's look-up is what had then been learnt, its urgency, and its bids
        # against loss. The last move is its slot, and the multipliers before it.
        self._lookups: list[tuple[Learnt, float, list[int]] | None] = [None] * len(ues)
        self._last_move: tuple[int, list[float]] | None = None

    @abstractmethod
    def learn(self, block: Block) -> None:
        """Called after the credits have moved their multipliers, and before `thresholds`."""

    @abstractmethod
    def thresholds(self, extra_power_w: Floats, lower: Ints) -> Floats:
        """[UE, state, k]: the queue length from which bid k + 1 is better than bid `lower[k]`,
        when it takes `extra_power_w[state, k]` more power.

        `lower[k]` is k, except under circuit power, where each bid is also held against 0.
        """

    @abstractmethod
    def learnt(self) -> Learnt:
        """All on which `thresholds` now depends. Later learning must leave it as it is."""

    def rewrite_table(self) -> None:
        self.table.rewrite(self.thresholds)
        self._learnt = self.learnt()

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        self._slot = slot
        self._blocks.add(slot, states, arrivals)
        for arrival_slot, ue, fragments in arrivals:
            self.credits[ue].add_packet(arrival_slot, fragments)
            self._outdated.add(ue)
        while self._renewals[0][0] <= slot:
            due_slot, ue = heappop(self._renewals)
            if due_slot == self._renewal_slots[ue]:
                self._renewal_slots[ue] = inf
                self._outdated.add(ue)
        self._renew_bids(slot)
        return bytes(map(getitem, self._bids, states))  # each UE's bid in its own state

    def update(self, sent: Mapping[int, int]) -> None:
        self._outdated.update(sent)
        if not self._blocks.slots_left():
            self._last_move = self._slot, self.multipliers()
            for credit in self.credits:
                credit.update_multiplier(self._slot)  # (24)
            self.learn(self._blocks.take())
            self.rewrite_table()

    def _renew_bids(self, slot: int) -> None:
        for ue in self._outdated:
            queue, credit = self._queues[ue].length, self.credits[ue]
            if not queue:
                self._bids[ue], self._lookups[ue] = self._silence, None
                continue
            slack_slots = credit.slack_slots(slot)
            urgency, against_loss = credit.urgency(slack_slots), self._silence
            urgent_queue = queue * urgency**self.urgency_exponent
            highest_bid = self.radio.queue_bid(queue)  # the real queue still caps the bid
            self._bids[ue] = self.table.bids(ue, urgent_queue, highest_bid)  # (22)
            due_slot = slot + slack_slots * _RENEWAL_SHARE if slack_slots > 0 else inf
            if loss_price := self.loss_prices[ue]:  # of two targets, the one that asks more decides
                against_loss = self._price_table.bids(0, loss_price.price_w(), highest_bid)
                self._bids[ue] = list(map(max, self._bids[ue], against_loss))
                due_slot = min(due_slot, slot + loss_price.steady_slots())
            self._lookups[ue] = self._learnt, urgency, against_loss
            if due_slot < self._renewal_slots[ue]:
                self._renewal_slots[ue] = due_slot
                heappush(self._renewals, (due_slot, ue))
        self._outdated.clear()

    def steered_multipliers(self) -> Floats:
        """[UE]: what each credit steers."""
        return np.array([credit.multiplier for credit in self.credits])

    def queue_targets(self) -> Floats:
        """[UE]: δ."""
        return np.array([credit.queue_target for credit in self.credits])

    def bid_steps(self, ue: int) -> BidSteps:
        return self.table.bid_steps(ue)

    def reasons(self, ue: int, seen: Observation) -> Reasons:
        learnt, urgency, against_loss = self._lookups[ue] or (self._learnt, 1.0, self._silence)
        reasons = learnt.reasons(self.radio, ue, seen, urgency)
        loss_terms = floor_terms("loss", seen.rates, self.radio.rates[against_loss[seen.state]])
        return replace(
            reasons, terms=reasons.terms | loss_terms, multiplier_update=self._last_move_words(ue)
        )

    def _last_move_words(self, ue: int) -> str:
        symbol, now = self.multiplier_symbol, plain(self.multipliers()[ue], 4)
        next_move = f"after slot {self._slot + self._blocks.slots_left():,}"
        if not self._last_move:
            return f"{symbol} is still {now}. The credit first moves it {next_move}."
        slot, earlier = self._last_move
        return (
            f"{symbol} went from {plain(earlier[ue], 4)} to {now} after slot {slot:,}, and next "
            f"moves {next_move}."
        )
