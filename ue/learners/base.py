"""The interface through which the device drives every learner, and the simpler one for users."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from msgspec import Struct

from protocol.errors import RunError
from protocol.learning import Reasons, price_terms
from protocol.plugins import TuningGrid
from protocol.radio import Radio
from protocol.record import Record
from protocol.seeding import Seeded
from protocol.ue_settings import UeGroup
from ue.queue import Queue

# Above any power, and low enough that w·r is finite.
_HIGHEST_PRICE_W = 1e100

# A packet: the slot in which it arrived, its UE and its fragments.
Arrival = tuple[int, int, int]
# For each channel state: queue, rate, queue, rate... at each queue length where the bid changes.
BidSteps = tuple[tuple[int, ...], ...]


class Ue(NamedTuple):
    """One UE, as its learner sees it."""

    id: int
    delay_slots: float
    queue: Queue
    group: UeGroup  # with all of its targets
    # The queue's counts go back to the start of the process, and the learner's to this slot.
    first_slot: int = 0


class Observation(NamedTuple):
    """What a UE knows when it bids. The queue includes this slot's arrivals."""

    slot: int
    state: int
    queue: int
    arrived: int
    packets: int
    head_age: int
    rates: tuple[int, ...]


def observe(radio: Radio, slot: int, state: int, queue: Queue, arrived: int) -> Observation:
    rates, head_age = radio.feasible_rates(state, queue.length), queue.head_age(slot + 1)
    return Observation(slot, state, queue.length, arrived, len(queue.packets), head_age, rates)


class Pricer(ABC):
    """One UE's learner under standing bids, where the base station bids at the UE's price."""

    # How many of the waiting fragments the latest price is for, if it is not for all.
    max_offer = math.inf

    @abstractmethod
    def price_w(self, slot: int) -> float:
        """The most power that a fragment is now worth. The queue is not empty."""

    def steady_slots(self, slot: int) -> float:
        """How long that price stays about as it is, unless the queue changes."""
        return 0

    def add_packet(self, slot: int, fragments: int) -> None:
        return

    def note_sent(self, fragments: int, state: int) -> None:
        return


class MultiLearner(ABC):
    """Bids and learns for some UEs, which it counts from 0.

    No UE's bids may depend on which others share its learner, or the process layout would change
    the schedule.
    """

    Options: ClassVar[type[Struct]] = Record
    tuning_grid: ClassVar[TuningGrid] = {}
    # Whether its UEs get the rule for a delay budget. If not, a budget is taken for a mean target.
    keeps_budgets: ClassVar[bool] = False

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: Any) -> None:
        self.radio, self.ues = radio, ues
        self.retired: set[int] = set()

    def retire(self, ue: int) -> None:
        """The UE has left the cell, or has another learner. Its bids are ignored from now on."""
        self.retired.add(ue)

    @abstractmethod
    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        """Each UE's bid, within its queue and the peak power. The queues hold the `arrivals`."""

    @abstractmethod
    def update(self, sent: Mapping[int, int]) -> None:
        """Told after each bid which UEs send how many fragments, before those leave the queues."""

    @abstractmethod
    def multipliers(self) -> list[float]: ...

    def learner_of(self, ue: int) -> tuple["MultiLearner", int]:
        """The learner that itself bids for the UE, and the UE's number there.

        That one answers the next three questions, none of which may change a later bid.
        """
        return self, ue

    def bid_steps(self, ue: int) -> BidSteps:
        """What the UE would bid now, for its map of bids."""
        return ()

    def queue_values(self, ue: int, queues: Sequence[int]) -> list[list[float]]:
        """Ṽ at these queue lengths: for each channel state, for all at once, or not at all."""
        return []

    def reasons(self, ue: int, seen: Observation) -> Reasons:
        """For the bid that the UE has just made, before `update`."""
        return Reasons(terms={})

    @classmethod
    def has_price(cls) -> bool:
        return cls.pricers is not MultiLearner.pricers

    def pricers(self) -> list[Pricer]:
        """Under standing bids these, one for each UE, take the place of `bid` and `update`."""
        raise RunError(f"the learner {type(self).__name__} has no price for standing bids")

    def single_learners(self) -> "dict[int, Learner]":
        """By UE id, the one-UE learners that it drives."""
        return {}


class Learner(Seeded, ABC):
    """Bids for one UE, slot by slot. This is the class that a user's own learner extends."""

    Options: ClassVar[type[Struct]] = Record
    tuning_grid: ClassVar[TuningGrid] = {}
    multiplier = 0.0
    _price_of_bid_w = 0.0

    def __init__(self, radio: Radio, delay_slots: float, options: Any) -> None:
        self.radio = radio
        self.delay_slots = delay_slots
        self.options = options

    @abstractmethod
    def bid(self, seen: Observation) -> int:
        """One of `seen.rates`: the rates within both the queue and the peak power."""

    def price(self, seen: Observation) -> float:
        """For standing bids: the most power, in watts, that sending one fragment is now worth."""
        raise NotImplementedError("standing bids need the method `price`")

    @classmethod
    def has_price(cls) -> bool:
        return cls.price is not Learner.price

    def __init_subclass__(cls) -> None:
        """A learner that gives only its price bids as the base station would bid for it."""
        super().__init_subclass__()
        if cls.has_price() and cls.bid is Learner.bid:
            cls.bid = Learner._bid_at_price  # type: ignore[method-assign]

    def _bid_at_price(self, seen: Observation) -> int:
        if len(seen.rates) == 1:
            return 0
        price_w, powers_w = min(self.price(seen), _HIGHEST_PRICE_W), self.radio.power_w[seen.state]
        self._price_of_bid_w = price_w
        values = [price_w * rate - powers_w[bid] for bid, rate in enumerate(seen.rates)]
        return seen.rates[values.index(max(values))]

    def learn(self, sent: int) -> None:
        """Told, after each bid, how many fragments the UE was granted: 0 if it lost.

        Under standing bids it is told of each grant.
        """

    def preferred_rate(self, state: int, queue: int) -> int | None:
        """What it would bid now, for the map of learnt bids. None leaves the map out.

        The dashboard asks in mid-run, so this must change nothing and draw no random number.
        """
        return None

    def queue_value(self, state: int, queue: int) -> float | None:
        """Its value function, at a queue that is left after sending. None leaves the plot out.

        Like `preferred_rate`, it must change nothing.
        """
        return None

    def bid_terms(self, seen: Observation) -> Mapping[str, Sequence[float]]:
        """Why it has just bid as it did: by name, terms with a number for each of `seen.rates`.

        The dashboard adds them up and marks the least sum. This too must change nothing.
        """
        if type(self).bid is Learner._bid_at_price:
            return price_terms(self.radio, seen.state, seen.rates, self._price_of_bid_w)
        return {}

    def explain_bid(self, seen: Observation) -> Reasons:
        """The paper's learners add their updates to the terms."""
        terms = self.bid_terms(seen).items()
        return Reasons(terms={name: tuple(map(float, numbers)) for name, numbers in terms})
