"""Bids for UEs with a delay budget: the rate r that maximises w·r − P(x, r) at the budget's price.

A UE that also has a target for its mean delay bids for the one that asks more.
"""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from protocol.learning import Reasons, floor_terms, price_terms
from protocol.radio import Radio
from protocol.scenario import UeCell
from ue.learners.base import Arrival, BidSteps, MultiLearner, Observation, Pricer, Ue
from ue.learners.bid_table import fragment_prices_w
from ue.learners.budget_pricer import BudgetPricer
from ue.learners.circuit import bid_table_for
from ue.learners.loss import price_table


class BudgetKeeper(MultiLearner):
    def __init__(
        self, radio: Radio, ues: Sequence[Ue], cell: UeCell, for_mean: MultiLearner | None
    ) -> None:
        """`for_mean` is the same UEs' learner for their mean target, if they have one."""
        super().__init__(radio, ues, None)
        self._for_mean, self._price_table = for_mean, price_table(radio)
        self._pricers = [BudgetPricer(ue, radio, cell) for ue in ues]
        # Each UE's latest price, its bid at that price in each state, and when both are renewed.
        self._prices_w = [0.0] * len(ues)
        self._bids = [[0] * len(radio.gains)] * len(ues)
        self._renewal_slots = [0.0] * len(ues)
        self._states = b""

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        self._states = states
        for arrival_slot, ue, fragments in arrivals:
            self._pricers[ue].add_packet(arrival_slot, fragments)
            self._renewal_slots[ue] = slot
        for ue, renewal_slot in enumerate(self._renewal_slots):
            if slot >= renewal_slot:
                self._renew(ue, slot)
        bids = bytes([own[state] for own, state in zip(self._bids, states, strict=True)])
        if self._for_mean:
            return bytes(map(max, bids, self._for_mean.bid(slot, states, arrivals)))
        return bids

    def _renew(self, ue: int, slot: int) -> None:
        pricer, queue = self._pricers[ue], self.ues[ue].queue.length
        self._prices_w[ue] = price_w = pricer.price_w(slot) if queue else 0.0
        self._bids[ue] = self._price_table.bids(0, price_w, self.radio.queue_bid(queue))
        self._renewal_slots[ue] = slot + (pricer.steady_slots(slot) if queue else float("inf"))

    def update(self, sent: Mapping[int, int]) -> None:
        for ue, fragments in sent.items():
            self._pricers[ue].note_sent(fragments, self._states[ue])
            self._renewal_slots[ue] = 0
        if self._for_mean:
            self._for_mean.update(sent)

    def multipliers(self) -> list[float]:
        if self._for_mean:
            return self._for_mean.multipliers()
        return [pricer.multiplier for pricer in self._pricers]

    def pricers(self) -> list[Pricer]:
        if self._for_mean:
            return list(map(_HigherPrice, self._for_mean.pricers(), self._pricers))
        return list(self._pricers)

    def bid_steps(self, ue: int) -> BidSteps:
        """While no packet is near its budget."""
        if self._for_mean:
            return self._for_mean.bid_steps(ue)
        table, queues_at = bid_table_for(self.radio), self._pricers[ue].queues_at
        table.rewrite(lambda *steps: queues_at(fragment_prices_w(self.radio, *steps))[None])
        return table.bid_steps(0)

    def queue_values(self, ue: int, queues: Sequence[int]) -> list[list[float]]:
        return self._for_mean.queue_values(ue, queues) if self._for_mean else []

    def reasons(self, ue: int, seen: Observation) -> Reasons:
        if not self._for_mean:
            terms = price_terms(self.radio, seen.state, seen.rates, self._prices_w[ue])
            return replace(self._pricers[ue].account(self._prices_w[ue]), terms=terms)
        reasons = self._for_mean.reasons(ue, seen)
        lowest_rate = self.radio.rates[self._bids[ue][seen.state]]
        return replace(
            reasons, terms=reasons.terms | floor_terms("budget", seen.rates, lowest_rate)
        )


class _HigherPrice(Pricer):
    def __init__(self, *pricers: Pricer) -> None:
        self._pricers = pricers

    def price_w(self, slot: int) -> float:
        prices_w = {pricer: pricer.price_w(slot) for pricer in self._pricers}
        higher = max(prices_w, key=prices_w.__getitem__)
        self.max_offer = higher.max_offer
        return prices_w[higher]

    def steady_slots(self, slot: int) -> float:
        return min(pricer.steady_slots(slot) for pricer in self._pricers)

    def add_packet(self, slot: int, fragments: int) -> None:
        for pricer in self._pricers:
            pricer.add_packet(slot, fragments)

    def note_sent(self, fragments: int, state: int) -> None:
        for pricer in self._pricers:
            pricer.note_sent(fragments, state)
