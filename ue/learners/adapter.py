"""Adapts the one-UE `Learner` to the device's interface, and checks what it answers."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from protocol.errors import RunError
from protocol.plugins import USER_FAULTS, blame
from protocol.radio import Radio
from ue.learners.base import Arrival, BidSteps, Learner, MultiLearner, Observation, Ue

_MAPPED_QUEUES = 256


class Adapter(MultiLearner):
    """A learner may be a user's code, so what it raises or bids wrongly is named as its own."""

    def __init__(
        self, kind: type[Learner], radio: Radio, ues: Sequence[Ue], options: Any, seed: int
    ) -> None:
        super().__init__(radio, ues, options)
        self._name = kind.__name__
        self._learners: list[Learner] = [
            self._call(kind.seeded, seed, "learner", ue.id, radio, ue.delay_slots, options)
            for ue in ues
        ]

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        arrived = [0] * len(states)
        for _, number, fragments in arrivals:
            arrived[number] += fragments
        bids = bytearray()
        for learner, ue, state, new in zip(self._learners, self.ues, states, arrived, strict=True):
            queue, radio = ue.queue, self.radio
            rates = radio.rates[: min(radio.queue_bid(queue.length), radio.top_bids[state]) + 1]
            head_age = queue.head_age(slot + 1)
            seen = Observation(slot, state, queue.length, new, len(queue.packets), head_age, rates)
            rate = self._call(learner.bid, seen)
            if rate not in rates:
                raise RunError(
                    f"the learner {self._name} bid {rate!r} where the queue and the peak power "
                    f"allow only {list(rates)}; return one of `seen.rates`"
                )
            bids.append(rates.index(rate))
        return bytes(bids)

    def update(self, sent: Mapping[int, int]) -> None:
        for ue, learner in enumerate(self._learners):
            self._call(learner.learn, sent.get(ue, 0))

    def multipliers(self) -> list[float]:
        values = [self._call(float, learner.multiplier) for learner in self._learners]
        return [0.0 if math.isnan(value) else min(max(value, -1e29), 1e29) for value in values]

    def bid_steps(self) -> list[BidSteps]:
        return [self._preferred_steps(learner) for learner in self._learners]

    def single_learners(self) -> dict[int, Learner]:
        return {ue.id: learner for ue, learner in zip(self.ues, self._learners, strict=True)}

    def _preferred_steps(self, learner: Learner) -> BidSteps:
        steps = []
        for state in range(len(self.radio.gains)):
            row, last = [], 0
            for queue in range(_MAPPED_QUEUES):
                rate = self._call(learner.preferred_rate, state, queue)
                if rate not in self.radio.rates:
                    return ()
                if rate != last:
                    row += [queue, last := int(rate)]
            steps.append(tuple(row))
        return tuple(steps)

    def _call(self, method: Callable[..., Any], *arguments: object) -> Any:
        try:
            return method(*arguments)
        except USER_FAULTS as error:
            raise RunError(f"the learner {self._name} failed with {blame(error)}") from error
