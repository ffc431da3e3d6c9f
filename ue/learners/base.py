"""The interface through which the device drives every learner, and the simpler one for users."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from msgspec import Struct

from protocol.plugins import TuningGrid
from protocol.radio import Radio
from protocol.scenario import Record
from protocol.seeding import Seeded
from ue.queue import Queue

# A packet: the slot in which it arrived, its UE and its fragments.
Arrival = tuple[int, int, int]
# For each channel state: queue, rate, queue, rate... at each queue length where the bid changes.
BidSteps = tuple[tuple[int, ...], ...]


class Ue(NamedTuple):
    """One UE, as its learner sees it. Only the device changes the queue."""

    id: int
    delay_slots: float
    queue: Queue


class MultiLearner(ABC):
    """Bids and learns for some UEs with consecutive ids, which it counts from 0.

    No UE's bids may depend on which others share its learner, or the process layout would change
    the schedule.
    """

    Options: ClassVar[type[Struct]] = Record
    tuning_grid: ClassVar[TuningGrid] = {}

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: Any) -> None:
        self.radio, self.ues = radio, ues

    @abstractmethod
    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        """Each UE's bid, within its queue and the peak power. The queues hold the `arrivals`."""

    @abstractmethod
    def update(self, sent: Mapping[int, int]) -> None:
        """Told after each bid which UEs send how many fragments, before those leave the queues."""

    @abstractmethod
    def multipliers(self) -> list[float]: ...

    @abstractmethod
    def bid_steps(self) -> list[BidSteps]:
        """What each UE would bid now, for the report."""

    def single_learners(self) -> "dict[int, Learner]":
        """By UE id, the one-UE learners that it drives."""
        return {}


class Observation(NamedTuple):
    """What a UE knows when it bids. The queue includes this slot's arrivals."""

    slot: int
    state: int
    queue: int
    arrived: int
    packets: int
    head_age: int
    rates: tuple[int, ...]


class Learner(Seeded, ABC):
    """Bids for one UE, slot by slot. This is the class that a user's own learner extends."""

    Options: ClassVar[type[Struct]] = Record
    tuning_grid: ClassVar[TuningGrid] = {}
    multiplier = 0.0

    def __init__(self, radio: Radio, delay_slots: float, options: Any) -> None:
        self.radio = radio
        self.delay_slots = delay_slots
        self.options = options

    @abstractmethod
    def bid(self, seen: Observation) -> int:
        """One of `seen.rates`: the rates within both the queue and the peak power."""

    def learn(self, sent: int) -> None:
        """Told, after each bid, how many fragments the UE was granted: 0 if it lost."""

    def preferred_rate(self, state: int, queue: int) -> int | None:
        """What it would bid now, for the report's map of learnt bids. None leaves the map out."""
        return None
