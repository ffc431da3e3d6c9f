"""The kinds of target that a UE can have, and the one judgement of whether it meets them."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from protocol.arrays import Bools, Floats
from protocol.figures import Columns, Figures, Real
from protocol.record import Milliseconds, Record

Verdict = Literal["met", "missed", "no_packets", "lost", "mostly_unsent", "absent"]
# A UE with one of these has no target to meet.
UNJUDGED = ("no_packets", "absent")
Verdicts = NDArray[np.str_]
# With more than this share of its data unsent, a UE's delay so far is no measure of its delay.
_MAX_UNSENT_SHARE = 0.5
# Keeps the ratio to a limit of 0 finite.
_MIN_LIMIT = 1e-12


class TargetKeys(Record, frozen=True, kw_only=True):
    """The keys with which a group sets its targets. Its UEs are told all of them."""

    delay_ms: Milliseconds = 100.0
    buffer_packets: Annotated[int, Meta(ge=1, le=10**7)] | None = None
    loss: Annotated[float, Meta(ge=0, le=1)] = 0.01


class Target(ABC):
    """An upper limit on one figure of a UE."""

    name: ClassVar[str]
    status: ClassVar[str]  # what the dashboard calls a UE that misses it
    tolerance: ClassVar[float] = 1.0  # it counts as met up to this ratio
    # Whether the figure is a mean over packets, of something that no later packet can take back.
    is_per_packet: ClassVar[bool] = False

    @abstractmethod
    def limit_of(self, keys: TargetKeys) -> float:
        """NaN for a group that has no such target."""

    @abstractmethod
    def measured_and_limit(self, figures: Figures[Real, Any]) -> tuple[Real, Real]: ...

    @abstractmethod
    def words(self, measured: float, limit: float) -> tuple[str, str]:
        """What follows "missed the ... target of", and what the worst UE did."""

    def ratios(self, ues: Columns) -> Floats:
        """0 for a UE that has no such target, or no such figure yet."""
        measured, limits = self.measured_and_limit(ues)
        ratios: Floats = np.fmax(measured / np.maximum(limits, _MIN_LIMIT), 0)
        return ratios

    def is_missed(self, ratios: Floats | float) -> Bools:
        is_missed: Bools = np.greater(ratios, self.tolerance)
        return is_missed

    def missed_by(self, ues: Columns) -> Bools:
        return self.is_missed(self.ratios(ues))


class MeanDelay(Target):
    name, status = "delay", "late"
    tolerance = 1.02  # the means over a whole run scatter around their target
    is_per_packet = True

    def limit_of(self, keys: TargetKeys) -> float:
        return keys.delay_ms

    def measured_and_limit(self, figures: Figures[Real, Any]) -> tuple[Real, Real]:
        return figures.delay_whole_run_ms, figures.delay_target_ms

    def words(self, measured: float, limit: float) -> tuple[str, str]:
        return f"{limit:g} ms by more than {self.tolerance - 1:.0%}", f"had {measured:,.1f} ms"


class Loss(Target):
    """The share of the offered packets that find a bounded buffer full."""

    name, status = "loss", "dropping"
    is_per_packet = True

    def limit_of(self, keys: TargetKeys) -> float:
        return keys.loss if keys.buffer_packets else math.nan

    def measured_and_limit(self, figures: Figures[Real, Any]) -> tuple[Real, Real]:
        return figures.loss_share, figures.loss_target

    def words(self, measured: float, limit: float) -> tuple[str, str]:
        return f"{100 * limit:g}%", f"dropped {measured:.2%} of its packets"


DELAY, LOSS = MeanDelay(), Loss()
TARGETS: dict[str, Target] = {target.name: target for target in (DELAY, LOSS)}


def judge(ues: Columns, is_lost: Bools, is_partial: Bools) -> Verdicts:
    """For each UE, the first verdict that applies."""
    conditions: dict[Verdict, Bools] = {
        "absent": (ues.slots_present == 0) & ues.slots_present.any(),
        "lost": is_lost,
        "no_packets": ~is_partial & (ues.packets_arrived == 0),
        "missed": np.logical_or.reduce([target.missed_by(ues) for target in TARGETS.values()]),
        "mostly_unsent": (ues.unsent_share > _MAX_UNSENT_SHARE) | (ues.packets_arrived == 0),
    }
    return np.select(list(conditions.values()), list(conditions), "met")


def miss_ratios(ues: Columns) -> Floats:
    """How far each UE is from its targets: above 1 by the one that it misses most."""
    unsent = np.where(ues.unsent_share > _MAX_UNSENT_SHARE, ues.unsent_share / _MAX_UNSENT_SHARE, 0)
    ratios: Floats = np.max([unsent, *(target.ratios(ues) for target in TARGETS.values())], axis=0)
    return ratios
