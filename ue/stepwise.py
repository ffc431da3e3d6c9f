"""Runs a slot-by-slot learner for one UE, and holds it to the rules."""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import Any

from protocol.errors import RunError
from protocol.plugins import USER_FAULTS, blame
from protocol.radio import Radio
from ue.learners.base import Learner, Observation
from ue.queue import Queue

_MAPPED_QUEUES = 256


class Stepwise:
    """A learner may be a user's code, so what it raises or bids wrongly is named as its own."""

    def __init__(
        self, kind: type[Learner], radio: Radio, delay_slots: float, options: Any, queue: Queue
    ) -> None:
        self._name, self._radio, self._queue = kind.__name__, radio, queue
        self._learner: Learner = self._call(kind, radio, delay_slots, options)
        self._arrived = 0

    def _call(self, method: Callable[..., Any], *arguments: object) -> Any:
        try:
            return method(*arguments)
        except USER_FAULTS as error:
            raise RunError(f"the learner {self._name} failed with {blame(error)}") from error

    def bid(self, slot: int, state: int) -> int:
        queue, rates = self._queue, self._radio.rates
        length = queue.arrived - queue.sent
        rates = rates[: min(bisect_right(rates, length), self._radio.top_bids[state] + 1)]
        arrived, self._arrived = queue.arrived - self._arrived, queue.arrived
        head_age = queue.head_age(slot + 1)
        seen = Observation(slot, state, length, arrived, len(queue.packets), head_age, rates)
        rate = self._call(self._learner.bid, seen)
        if rate not in rates:
            raise RunError(
                f"the learner {self._name} bid {rate!r} where the queue and the peak power allow "
                f"only {list(rates)}; return one of `seen.rates`"
            )
        return rates.index(rate)

    def learn(self, sent: int) -> None:
        self._call(self._learner.learn, sent)

    def multiplier(self) -> float:
        value: float = self._call(float, self._learner.multiplier)
        return 0.0 if math.isnan(value) else min(max(value, -1e29), 1e29)

    def bid_steps(self) -> tuple[tuple[int, ...], ...]:
        steps = []
        for state in range(len(self._radio.gains)):
            row, last = [], 0
            for queue in range(_MAPPED_QUEUES):
                rate = self._call(self._learner.preferred_rate, state, queue)
                if rate not in self._radio.rates:
                    return ()
                if rate != last:
                    row += [queue, last := int(rate)]
            steps.append(tuple(row))
        return tuple(steps)
