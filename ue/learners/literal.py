"""Algorithm 1 and equations (22)-(24): one entry of the value table moves in each slot.

The listing and the prose of section IV-A name different entries for a UE that is not scheduled.
`AsPrinted` follows the listing, and `AsAssumed` the prose.
"""

from collections import Counter
from typing import Annotated, ClassVar

from msgspec import Meta

from protocol.learning import Reasons, floor_terms, power_terms
from protocol.radio import Radio
from protocol.record import Record
from protocol.text import plain
from ue.learners.base import Learner, Observation

_ValueStep = Annotated[float, Meta(gt=0, le=1)]
_MultiplierStep = Annotated[float, Meta(ge=0, le=1e6)]
_Decay = Annotated[float, Meta(ge=0, le=1)]
_Zero = Annotated[float, Meta(ge=0, le=0)]


class LiteralOptions(Record, frozen=True, kw_only=True):
    """Steps are f(n) = value_step / n^value_decay and e(n) likewise, within (19)-(21).

    The defaults are the best of a search on two cells; `docs/learning.md` gives it.
    """

    value_step: _ValueStep = 0.1
    value_decay: _Decay = 0.55
    multiplier_step: _MultiplierStep = 1e-5
    multiplier_decay: _Decay = 0.85
    # The table starts at slope·q + curvature·q². The paper starts it at 0.
    initial_slope: Annotated[float, Meta(ge=0, le=1e9)] = 0.15
    initial_curvature: Annotated[float, Meta(ge=0, le=1e9)] = 0.005
    initial_multiplier: Annotated[float, Meta(ge=0, le=1e9)] = 0.0
    max_multiplier: Annotated[float, Meta(gt=0, le=1e9)] = 1_000.0
    # Section V has two safeguards, and 0 turns either off. The UE bids its top rate while its queue
    # is above `guard` times δ, and during a first phase of pure learning.
    guard: Annotated[float, Meta(ge=0, le=1e6)] = 1.2
    pure_learning_slots: Annotated[int, Meta(ge=0, le=10**9)] = 0


class _Table(dict[tuple[int, int], float]):
    """Ṽ by the queue that is left and the channel state. It holds the entries that have moved."""

    def __init__(self, slope: float, curvature: float) -> None:
        self._slope, self._curvature = slope, curvature

    def __missing__(self, entry: tuple[int, int]) -> float:
        queue, _ = entry
        return queue * (self._slope + queue * self._curvature)


class Literal(Learner):
    Options: ClassVar[type[LiteralOptions]] = LiteralOptions
    options: LiteralOptions

    def __init__(self, radio: Radio, delay_slots: float, options: LiteralOptions) -> None:
        super().__init__(radio, delay_slots, options)
        self.values = _Table(options.initial_slope, options.initial_curvature)  # line 1
        self.multiplier = options.initial_multiplier  # line 2: λ
        self._n = 1  # line 3
        self._queue_left = 0  # line 4
        self._entry = (0, 0)  # lines 4 and 5: the post-decision state that (23) moves next
        self._power_w: list[list[float]] = radio.power_w.tolist()
        self._arrived = 0
        self._target = 0.0  # δ
        # Of the open slot: the queue, the channel state, the bid, and the term in braces in (23).
        self._queue = self._state = self._bid = 0
        self._sample = 0.0

    def bid(self, seen: Observation) -> int:
        self._arrived += seen.arrived
        self._target = self._arrived / self._n * self.delay_slots  # δ = ā·D, with ā estimated
        self._queue, self._state = seen.queue, seen.state
        # (22): the terms that do not depend on v cannot change which v is least.
        least, best_rate = self._best(seen.state, seen.queue, seen.rates)
        cost = least + self.multiplier * (seen.queue - self._target)  # (11)
        self._sample = cost - self.values[0, 0]  # line 6 names this reference state
        self._bid = seen.rates[-1] if self._safeguard(seen.queue) else best_rate
        return self._bid

    def _best(self, state: int, queue: int, rates: tuple[int, ...]) -> tuple[float, int]:
        """The least P(x, v) + Ṽ(q − v, x) over these rates v, and the lowest v that gives it."""
        powers_w = zip(rates, self._power_w[state], strict=False)
        return min([(power_w + self.values[queue - v, state], v) for v, power_w in powers_w])

    def _safeguard(self, queue: int) -> str | None:
        """The one of section V that is in force."""
        if self._n <= self.options.pure_learning_slots:
            return "pure learning"
        guard = self.options.guard
        return "guard" if guard and queue > guard * self._target else None

    def learn(self, sent: int) -> None:
        self.values[self._entry] = self._next_value()  # line 19
        self.multiplier = self._next_multiplier()  # line 20
        self._queue_left = self._queue - sent  # line 21
        self._entry = (self._queue_left, self._state)  # line 22
        self._n += 1  # line 23

    def _next_value(self) -> float:
        """(23)."""
        f = self._value_step()
        return (1 - f) * self.values[self._entry] + f * self._sample

    def _next_multiplier(self) -> float:
        """(24)."""
        moved = self.multiplier + self._multiplier_step() * (self._queue_left - self._target)
        return min(max(moved, 0.0), self.options.max_multiplier)

    def _value_step(self) -> float:
        return float(self.options.value_step / self._n**self.options.value_decay)

    def _multiplier_step(self) -> float:
        return float(self.options.multiplier_step / self._n**self.options.multiplier_decay)

    def preferred_rate(self, state: int, queue: int) -> int:
        rates = self.radio.feasible_rates(state, queue)
        return rates[-1] if self._safeguard(queue) else self._best(state, queue, rates)[1]

    def queue_value(self, state: int, queue: int) -> float:
        return self.values[queue, state]

    def explain_bid(self, seen: Observation) -> Reasons:
        """Neither update depends on this slot's grant, so both are known with the bid."""
        values = tuple(self.values[seen.queue - rate, seen.state] for rate in seen.rates)
        terms = power_terms(self.radio, seen.state, seen.rates) | {"value left": values}
        remark = ""
        if safeguard := self._safeguard(seen.queue):
            terms |= floor_terms(safeguard, seen.rates, seen.rates[-1])
            remark = f"Section V's {safeguard} allows only the top rate."
        return Reasons(
            terms=terms,
            remark=remark,
            value_update=self._value_update_words(),
            multiplier_update=self._multiplier_update_words(),
        )

    def _value_update_words(self) -> str:
        before, after = plain(self.values[self._entry], 4), plain(self._next_value(), 4)
        return (
            f"Ṽ{self._entry} of the last slot goes from {before} to {after}, a step f = "
            f"{plain(self._value_step())} towards the least sum + λ·({self._queue} - δ) - Ṽ(0, 0) "
            f"= {plain(self._sample, 4)}."
        )

    def _multiplier_update_words(self) -> str:
        after, step = self._next_multiplier(), self._multiplier_step()
        is_projected = after != self.multiplier + step * (self._queue_left - self._target)
        return (
            f"λ goes from {plain(self.multiplier, 4)} to {plain(after, 4)}, by e·(q - δ) = "
            f"{plain(step)}·({self._queue_left} - {plain(self._target)})"
        ) + (", projected." if is_projected else ".")


class AsPrintedOptions(LiteralOptions, frozen=True, kw_only=True):
    initial_slope: _Zero = 0.0
    initial_curvature: _Zero = 0.0
    guard: _Zero = 0.0


class AsPrinted(Literal):
    """Algorithm 1 from a table of zeros and with no guard."""

    Options = AsPrintedOptions


class AsAssumedOptions(AsPrintedOptions, frozen=True, kw_only=True):
    """The n of the value step counts the visits to the entry, and that of e(n) the slots."""

    value_step: _ValueStep = 1.0
    value_decay: _Decay = 0.51
    multiplier_step: _MultiplierStep = 0.1
    multiplier_decay: _Decay = 0.6


class AsAssumed(Literal):
    """Section IV-A has users update "assuming successful transmission regardless of whether they
    are scheduled". So (23) moves the entry at the last slot's queue less what was bid. The sample
    is still taken at the true queue, and (24) still acts on the queue that was really left."""

    Options = AsAssumedOptions

    def __init__(self, radio: Radio, delay_slots: float, options: LiteralOptions) -> None:
        super().__init__(radio, delay_slots, options)
        self._visits = Counter[tuple[int, int]]()  # before the open slot

    def learn(self, sent: int) -> None:
        entry = self._entry
        super().learn(sent)
        self._visits[entry] += 1
        self._entry = (self._queue - self._bid, self._state)

    def _value_step(self) -> float:
        visits = self._visits[self._entry] + 1
        return float(self.options.value_step / visits**self.options.value_decay)
