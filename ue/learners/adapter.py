"""Adapts the one-UE `Learner` to the device's interface, and checks what it answers."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from protocol.errors import RunError
from protocol.learning import MAX_TERM_NAME, MAX_TERMS, Reasons
from protocol.plugins import USER_FAULTS, blame
from protocol.radio import Radio
from protocol.text import plain
from ue.learners.base import (
    Arrival,
    BidSteps,
    Learner,
    MultiLearner,
    Observation,
    Pricer,
    Ue,
    observe,
)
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
        # Each learner's multiplier just before it last learnt.
        self._earlier_multipliers: dict[int, float] = {}

    def retire(self, ue: int) -> None:
        super().retire(ue)
        del self._active[ue]

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        arrived = [0] * len(states)
        for _, number, fragments in arrivals:
            arrived[number] += fragments
        bids, radio = bytearray(len(states)), self.radio
        for number, learner in self._active.items():
            seen = observe(radio, slot, states[number], self.ues[number].queue, arrived[number])
            rate = _call(self._name, learner.bid, seen)
            if rate not in seen.rates:
                raise RunError(
                    f"the learner {self._name} bid {rate!r} where the queue and the peak power "
                    f"allow only {list(seen.rates)}; return one of `seen.rates`"
                )
            bids[number] = seen.rates.index(rate)
        return bytes(bids)

    def update(self, sent: Mapping[int, int]) -> None:
        for ue, learner in self._active.items():
            self._earlier_multipliers[ue] = learner.multiplier
            _call(self._name, learner.learn, sent.get(ue, 0))

    def multipliers(self) -> list[float]:
        return [self._bounded(learner.multiplier) for learner in self._learners]

    def _bounded(self, number: object) -> float:
        value: float = _call(self._name, float, number)
        return 0.0 if math.isnan(value) else min(max(value, -1e29), 1e29)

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

    def queue_values(self, ue: int, queues: Sequence[int]) -> list[list[float]]:
        value_of, curves = self._learners[ue].queue_value, []
        for state in range(len(self.radio.gains)):
            values = [_call(self._name, value_of, state, queue) for queue in queues]
            if any(value is None for value in values):
                return []
            curves.append(list(map(self._bounded, values)))
        return curves

    def reasons(self, ue: int, seen: Observation) -> Reasons:
        learner = self._learners[ue]
        reasons: Reasons = _call(self._name, learner.explain_bid, seen)
        if not _fits(reasons, len(seen.rates)):
            raise RunError(
                f"the learner {self._name} must give up to {MAX_TERMS} bid_terms, each with a name "
                f"of up to {MAX_TERM_NAME} letters, and with a number for each of seen.rates"
            )
        if reasons.multiplier_update or ue not in self._earlier_multipliers:
            return reasons
        before, now = map(self._bounded, (self._earlier_multipliers[ue], learner.multiplier))
        move = f"In the last slot, the multiplier went from {plain(before, 4)} to {plain(now, 4)}."
        return replace(reasons, multiplier_update=move)


def _fits(reasons: Reasons, rates: int) -> bool:
    try:
        msgspec.convert(msgspec.structs.asdict(reasons), Reasons)
    except msgspec.ValidationError:
        return False
    terms = reasons.terms.values()
    return all(len(term) == rates and not any(map(math.isnan, term)) for term in terms)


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
