"""What a UE shows of its learning: its value function, and why it made its latest bid."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Struct

from protocol.radio import Radio

MAX_VALUE_POINTS, MAX_TERMS, MAX_TERM_NAME, MAX_WORDS = 65, 6, 20, 300
# A value must fit single precision.
MAX_VALUE = 1e30
_Count = Annotated[int, Meta(ge=0, le=2**62)]
_Value = Annotated[float, Meta(ge=-MAX_VALUE, le=MAX_VALUE)]
_Words = Annotated[str, Meta(max_length=MAX_WORDS)]
# By name, numbers with one for each feasible rate. A learner bids the rate whose terms have the
# least sum. An infinite term rules its rate out.
Terms = dict[
    Annotated[str, Meta(max_length=MAX_TERM_NAME)],
    Annotated[tuple[float, ...], Meta(max_length=256)],
]


class ValueFunction(Struct, frozen=True):
    """Ṽ in watt-slots, at some rising lengths of the queue that is left after sending."""

    queues: Annotated[tuple[_Count, ...], Meta(min_length=2, max_length=MAX_VALUE_POINTS)]
    # One for each channel state, or a single one that holds in all.
    curves: Annotated[tuple[tuple[_Value, ...], ...], Meta(min_length=1, max_length=64)]

    def __post_init__(self) -> None:
        if any(len(curve) != len(self.queues) for curve in self.curves):
            raise ValueError("a curve needs one value for each queue length")


class Reasons(Struct, frozen=True, kw_only=True):
    """A learner's account of one slot. The lines are those of Algorithm 1."""

    terms: Annotated[Terms, Meta(max_length=MAX_TERMS)]  # lines 13 and 14
    remark: _Words = ""  # on those terms
    value_update: _Words = ""  # line 19
    multiplier_update: _Words = ""  # line 20


class Explanation(Struct, frozen=True, kw_only=True):
    """One UE's bid in one slot. Queues and rates are in fragments."""

    state: _Count
    arrived: _Count | None  # None if the base station made the bid
    queue: _Count
    rates: Annotated[tuple[_Count, ...], Meta(min_length=1, max_length=256)]  # the feasible ones
    bid: _Count
    reasons: Reasons

    def __post_init__(self) -> None:
        if any(len(term) != len(self.rates) for term in self.reasons.terms.values()):
            raise ValueError("a term needs one number for each rate")

    @property
    def sums(self) -> list[float]:
        return [sum(terms) for terms in zip(*self.reasons.terms.values(), strict=True)]

    @property
    def best_rate(self) -> int | None:
        """The lowest rate with the least sum. None if the learner gave no terms."""
        return min(zip(self.sums, self.rates, strict=False), default=(0, None))[1]


def power_terms(radio: Radio, state: int, rates: Sequence[int]) -> Terms:
    return {"power": tuple(radio.power_w[state, : len(rates)].tolist())}


def price_terms(radio: Radio, state: int, rates: Sequence[int], price_w: float) -> Terms:
    """Those of a UE that would spend up to `price_w` on sending one fragment."""
    return power_terms(radio, state, rates) | {"-w·rate": tuple(-price_w * r for r in rates)}


def floor_terms(name: str, rates: Sequence[int], lowest_rate: int) -> Terms:
    """Those of a rule that forbids any bid below this rate."""
    term = tuple(float("inf") if rate < lowest_rate else 0.0 for rate in rates)
    return {name: term} if lowest_rate else {}
