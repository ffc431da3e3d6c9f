"""Algorithm 1 and equations (22)-(24) as printed: one table entry moves in each slot."""

from typing import Annotated, ClassVar

from msgspec import Meta

from protocol.radio import Radio
from protocol.record import Record
from ue.learners.base import Learner, Observation


class LiteralOptions(Record, frozen=True, kw_only=True):
    """Steps are f(n) = value_step / n^value_decay and e(n) likewise, within (19)-(21).

    The defaults are the best of a search on two cells; `docs/learning.md` gives it.
    """

    value_step: Annotated[float, Meta(gt=0, le=1)] = 0.1
    value_decay: Annotated[float, Meta(ge=0, le=1)] = 0.55
    multiplier_step: Annotated[float, Meta(ge=0, le=1e6)] = 1e-5
    multiplier_decay: Annotated[float, Meta(ge=0, le=1)] = 0.85
    # The table starts at slope·q + curvature·q². The paper starts it at 0.
    initial_slope: Annotated[float, Meta(ge=0, le=1e9)] = 0.15
    initial_curvature: Annotated[float, Meta(ge=0, le=1e9)] = 0.005
    initial_multiplier: Annotated[float, Meta(ge=0, le=1e9)] = 0.0
    max_multiplier: Annotated[float, Meta(gt=0, le=1e9)] = 1_000.0
    # Section V: above this many times δ, bid the top rate. 0 turns the guard off.
    guard: Annotated[float, Meta(ge=0, le=1e6)] = 1.2


class Literal(Learner):
    Options: ClassVar[type[LiteralOptions]] = LiteralOptions
    options: LiteralOptions

    def __init__(self, radio: Radio, delay_slots: float, options: LiteralOptions) -> None:
        super().__init__(radio, delay_slots, options)
        self.values: dict[tuple[int, int], float] = {}  # Ṽ(q̃, x̃), where it has been updated
        self.multiplier = options.initial_multiplier  # λ
        self._power_w: list[list[float]] = radio.power_w.tolist()
        self._n = 1
        self._queue = self._state = 0  # the post-decision state (q̃, x̃)
        self._arrived = 0
        self._target = 0.0  # δ
        self._next = (0, 0, 0.0)

    def _value(self, queue: int, state: int) -> float:
        initial = queue * (self.options.initial_slope + queue * self.options.initial_curvature)
        return self.values.get((queue, state), initial)

    def _best(self, state: int, queue: int) -> tuple[float, int]:
        """The least P(x, v) + Ṽ(q − v, x) over feasible v, and the lowest v that gives it."""
        rates = self.radio.rates[: self.radio.top_bids[state] + 1]
        return min(
            (power_w + self._value(queue - rate, state), rate)
            for rate, power_w in zip(rates, self._power_w[state], strict=False)
            if rate <= queue
        )

    def bid(self, seen: Observation) -> int:
        self._arrived += seen.arrived
        self._target = self._arrived / self._n * self.delay_slots  # δ = ā·D, with ā estimated
        # (22): the terms that do not depend on v cannot change which v is least.
        least, rate = self._best(seen.state, seen.queue)
        cost = least + self.multiplier * (seen.queue - self._target)  # (11)
        self._next = (seen.queue, seen.state, cost - self._value(0, 0))
        if self.options.guard and seen.queue > self.options.guard * self._target:
            return seen.rates[-1]
        return rate

    def learn(self, sent: int) -> None:
        options = self.options
        queue, state, sample = self._next
        f = options.value_step / self._n**options.value_decay
        e = options.multiplier_step / self._n**options.multiplier_decay
        here = (self._queue, self._state)
        self.values[here] = (1 - f) * self._value(*here) + f * sample  # (23), line 19
        moved = self.multiplier + e * (self._queue - self._target)  # (24), line 20
        self.multiplier = min(max(moved, 0.0), options.max_multiplier)
        self._queue, self._state = queue - sent, state  # lines 21 and 22
        self._n += 1  # line 23

    def preferred_rate(self, state: int, queue: int) -> int:
        if self.options.guard and queue > self.options.guard * self._target:
            allowed = self.radio.rates[: self.radio.top_bids[state] + 1]
            return max(rate for rate in allowed if rate <= queue)
        return self._best(state, queue)[1]


class AsPrintedOptions(LiteralOptions, frozen=True, kw_only=True):
    initial_slope: Annotated[float, Meta(ge=0, le=0)] = 0.0
    initial_curvature: Annotated[float, Meta(ge=0, le=0)] = 0.0
    guard: Annotated[float, Meta(ge=0, le=0)] = 0.0


class AsPrinted(Literal):
    """Algorithm 1 from a table of zeros and with no guard. Only the steps can be set."""

    Options = AsPrintedOptions
