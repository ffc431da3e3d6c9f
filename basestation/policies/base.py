"""What a policy is given, and what it must answer."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from msgspec import Struct

from protocol.arrays import Bools, Floats, Ints
from protocol.plugins import TuningGrid
from protocol.radio import Radio
from protocol.record import Record
from protocol.schemes import QueueField
from protocol.seeding import Seeded


@dataclass(slots=True)
class SlotView:
    """One slot, as arrays over all UEs. They are overwritten each slot: copy what you keep."""

    slot: int
    states: Ints
    bids: Ints  # indices into radio.rates
    reports: dict[QueueField, Floats]
    # Under standing bids, the watts that a fragment is worth to each UE. Otherwise it is empty.
    prices_w: Floats = field(default_factory=lambda: np.zeros(0))
    # The highest bid that the peak power and its group's cap allow each UE. 0 in outage.
    peak_bids: Ints = field(default_factory=lambda: np.zeros(0, np.uint8))
    # Under buffer status reports, the ids of the UEs whose scheduling requests wait for a grant.
    requests: Collection[int] = ()
    # Whether each UE is in the cell. One that is not bids 0.
    present: Bools = field(default_factory=lambda: np.zeros(0, bool))
    # Each UE's delay budget. It is NaN for a UE that has none.
    budget_slots: Floats = field(default_factory=lambda: np.zeros(0))


class Policy(Seeded, ABC):
    """Among the UEs that bid above 0, the highest score wins. Ties fall uniformly."""

    Options: ClassVar[type[Struct]] = Record
    tuning_grid: ClassVar[TuningGrid] = {}
    # An option that trades power for delay. The tuner then bisects that, in place of a power cap,
    # and makes a search from each of these settings of the other options.
    tuning_level: ClassVar[str | None] = None
    tuning_starts: ClassVar[tuple[dict[str, float], ...]] = ({},)
    # What each UE must send with its bid. The bits are counted as overhead.
    reports: ClassVar[tuple[QueueField, ...]] = ()
    # Whether it reads `prices_w`, and so runs only under standing bids.
    needs_prices: ClassVar[bool] = False
    # A policy that decides everything itself names the learner that its UEs must run.
    learner: ClassVar[str | None] = None
    # Whether its UEs radiate their peak power at any rate, and have no power control.
    sends_at_peak = False

    def __init__(self, radio: Radio, delay_slots: Floats, options: Any) -> None:
        self.radio = radio
        self.delay_slots = delay_slots  # it changes in place when a target does
        self.options = options

    @abstractmethod
    def scores(self, view: SlotView) -> Floats | Ints:
        """One number for each UE."""

    def grant(self, view: SlotView, winner: int) -> int:
        """The winner's rate, as an index no higher than its bid. 0 leaves the slot idle."""
        return int(view.bids.item(winner))

    def granted(self, view: SlotView, winner: int | None, sent: int) -> None:
        """Told of each transmission, with 0 fragments if it failed. None is an idle slot."""

    def joined(self, ue: int) -> None:
        """Told of each UE that joins in mid-run. It starts afresh, with an empty queue."""
