"""The two shapes of a learner: one UE a slot at a time, or many UEs a block at a time."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from protocol.scenario import Record


class Observation(NamedTuple):
    """What a UE knows when it bids. The queue includes this slot's arrivals."""

    slot: int
    state: int
    queue: int
    arrived: int
    packets: int
    head_age: int
    rates: tuple[int, ...]


class Learner(ABC):
    """Bids for one UE, slot by slot. This is the class that a user's own learner extends."""

    Options: ClassVar[type[Record]] = Record
    multiplier = 0.0

    def __init__(self, radio: Radio, delay_slots: float, options: Any) -> None:
        self.radio = radio
        self.delay_slots = delay_slots
        self.options = options

    @abstractmethod
    def bid(self, seen: Observation) -> int:
        """One of `seen.rates`: the rates within both the queue and the peak power."""

    def learn(self, sent: int) -> None:  # noqa: B027 (optional)
        """Told, after each bid, how many fragments the UE was granted: 0 if it lost."""

    def preferred_rate(self, state: int, queue: int) -> int | None:
        """What it would bid now, for the report's map of learnt bids. None leaves the map out."""
        return None


class Block(NamedTuple):
    """What some UEs saw since their last lesson. Totals run from each UE's start."""

    states: Ints  # [slot, UE]
    fragments: Ints  # [slot, UE], arrivals
    slots_total: int
    fragments_total: Floats
    packets_total: Floats
    delay_total: Floats  # in slots, over all packets
    head_age: Floats  # the slots that the oldest packet has waited


class BlockLearner(ABC):
    """Learns for `count` UEs at once, as arrays, and bids by table look-up between lessons.

    No UE's result may depend on which others share its arrays, or the process layout would
    change the schedule. So sums never run along an array's last axis, where numpy picks their
    order by size, and the arithmetic is + − × ÷ and roots, which every processor rounds alike.
    """

    Options: ClassVar[type[Record]] = Record
    multipliers: Floats

    @abstractmethod
    def __init__(self, radio: Radio, delay_slots: float, options: Any, count: int) -> None: ...

    @abstractmethod
    def learn(self, block: Block) -> None: ...

    @abstractmethod
    def thresholds(self) -> Floats:
        """[UE, state, k]: the queue length from which to bid above rate k.

        The bid table then enforces the queue and the peak power.
        """
