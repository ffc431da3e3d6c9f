"""Adapts the one-UE `Learner` to the device's interface, and checks what it answers."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from protocol.errors import RunError
from protocol.plugins import USER_FAULTS, blame
from protocol.radio import Radio
from ue.learners.base import Arrival, BidSteps, Learner, MultiLearner, Observation, Pricer, Ue
from ue.queue import Queue

_MAPPED_QUEUES = 256


class Adapter(MultiLearner):
    """A learner may be a user's code, so what it raises or bids wrongly is named as its own."""

    def __init__(
        self, kind: type[Learner], radio: Radio, ues: Sequence[Ue], options: Any, seed: int
    ) -> None:
        super().__init__(radio, ues, options)
        self._name = kind.__name__
        self._learners: list[Learner] = [
            _call(self._name, kind.seeded, seed, "learner", ue.id, radio, ue.delay_slots, options)
            for ue in ues
        ]
        self._active = dict(enumerate(self._learners))

    def retire(self, ue: int) -> None:
        super().retire(ue)
        del self._active[ue]

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        arrived = [0] * len(states)
        for _, number, fragments in arrivals:
            arrived[number] += fragments
        bids, radio = bytearray(len(states)), self.radio
        for number, learner in self._active.items():
            queue, state, new = self.ues[number].queue, states[number], arrived[number]
            rates = radio.rates[: min(radio.queue_bid(queue.length), radio.top_bids[state]) + 1]
            head_age = queue.head_age(slot + 1)
            seen = Observation(slot, state, queue.length, new, len(queue.packets), head_age, rates)
            rate = _call(self._name, learner.bid, seen)
            if rate not in rates:
                raise RunError(
                    f"the learner {self._name} bid {rate!r} where the queue and the peak power "
                    f"allow only {list(rates)}; return one of `seen.rates`"
                )
            bids[number] = rates.index(rate)
        return bytes(bids)

    def update(self, sent: Mapping[int, int]) -> None:
        for ue, learner in self._active.items():
            _call(self._name, learner.learn, sent.get(ue, 0))

    def multipliers(self) -> list[float]:
        values = [_call(self._name, float, learner.multiplier) for learner in self._learners]
        return [0.0 if math.isnan(value) else min(max(value, -1e29), 1e29) for value in values]

    def pricers(self) -> list[Pricer]:
        pairs = zip(self._learners, self.ues, strict=True)
        return [_LearnerPricer(learner, ue.queue, self.radio) for learner, ue in pairs]

    def single_learners(self) -> dict[int, Learner]:
        return {ue.id: learner for ue, learner in zip(self.ues, self._learners, strict=True)}

    def bid_steps(self, ue: int) -> BidSteps:
        learner, steps = self._learners[ue], []
        for state in range(len(self.radio.gains)):
            row, last = [], 0
            for queue in range(_MAPPED_QUEUES):
                rate = _call(self._name, learner.preferred_rate, state, queue)
                if rate not in self.radio.rates:
                    return ()
                if rate != last:
                    row += [queue, last := int(rate)]
            steps.append(tuple(row))
        return tuple(steps)


class _LearnerPricer(Pricer):
    """The state that the learner sees is that of its latest grant."""

    def __init__(self, learner: Learner, queue: Queue, radio: Radio) -> None:
        self._learner, self._queue, self._radio = learner, queue, radio
        self._name = type(learner).__name__
        self._state = self._arrived = 0

    def add_packet(self, slot: int, fragments: int) -> None:
        self._arrived += fragments

    def note_sent(self, fragments: int, state: int) -> None:
        self._state = state
        _call(self._name, self._learner.learn, fragments)

    def price_w(self, slot: int) -> float:
        queue, arrived, self._arrived = self._queue, self._arrived, 0
        rates = self._radio.rates[: self._radio.queue_bid(queue.length) + 1]
        packets, head_age = len(queue.packets), queue.head_age(slot + 1)
        seen = Observation(slot, self._state, queue.length, arrived, packets, head_age, rates)
        price_w = _call(self._name, self._learner.price, seen)
        if isinstance(price_w, np.ndarray):  # as np.where gives for one number
            price_w = price_w.tolist()
        if not (isinstance(price_w, Real) and not math.isnan(_call(self._name, float, price_w))):
            raise RunError(
                f"the learner {self._name} gave the price {price_w!r:.60}; return a number of watts"
            )
        return float(price_w)


def _call(name: str, method: Callable[..., Any], *arguments: object) -> Any:
    try:
        return method(*arguments)
    except USER_FAULTS as error:
        raise RunError(f"the learner {name} failed with {blame(error)}") from error
