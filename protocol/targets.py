"""The kinds of target that a UE can have, and the one judgement of whether it meets them."""

from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from protocol.arrays import Bools, Floats
from protocol.figures import WITHIN, Columns, Figures, Real
from protocol.record import Milliseconds, Record

Verdict = Literal["met", "missed", "no_packets", "lost", "mostly_unsent", "absent"]
# A UE with one of these has no target to meet.
UNJUDGED = ("no_packets", "absent")
Verdicts = NDArray[np.str_]
# With more than this share of its data unsent, a UE's delay so far is no measure of its delay.
_MAX_UNSENT_SHARE = 0.5
# Keeps the ratio to a limit of 0 finite.
_MIN_LIMIT = 1e-12
DEFAULT_DELAY_MS = 100.0
Within = Annotated[float, Meta(gt=0, le=1)]


class Budget(NamedTuple):
    """The share `within` of a UE's packets must be sent with a delay of `delay_ms` at most."""

    delay_ms: Milliseconds
    within: Within

    def slots(self, slot_ms: float) -> int:
        """The longest delay that is not late."""
        return int(round(self.delay_ms / slot_ms, 9))


class TargetKeys(Record, frozen=True, kw_only=True):
    """The keys with which a group sets its targets. Its UEs are told all of them."""

    delay_ms: Milliseconds | None = None
    budget_ms: Milliseconds | None = None
    within: Within = 0.98
    buffer_packets: Annotated[int, Meta(ge=1, le=10**7)] | None = None
    loss: Annotated[float, Meta(ge=0, le=1)] = 0.01

    @property
    def mean_target_ms(self) -> float | None:
        """A group with a budget has a target for its mean delay only if it gives one."""
        return self.delay_ms or (None if self.budget_ms else DEFAULT_DELAY_MS)

    @property
    def budget(self) -> Budget | None:
        return Budget(self.budget_ms, self.within) if self.budget_ms else None

    @property
    def nominal_delay_ms(self) -> float:
        """D, as a baseline or a plug-in reads it: the mean target, or else the budget."""
        return self.delay_ms or self.budget_ms or DEFAULT_DELAY_MS


class Target(ABC):
    """An upper limit on one figure of a UE."""

    name: ClassVar[str]
    status: ClassVar[str]  # what the dashboard calls a UE that misses it
    tolerance: ClassVar[float] = 1.0  # it counts as met up to this ratio
    # Whether the figure is a mean over packets, of something that no later packet can take back.
    is_per_packet: ClassVar[bool] = False

    @abstractmethod
    def measured_and_limit(self, figures: Figures[Real, Any]) -> tuple[Real, Real]: ...

    @abstractmethod
    def words(self, ue: Figures[float, Any]) -> tuple[str, str]:
        """What follows "missed the", and what this UE did."""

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

    def measured_and_limit(self, figures: Figures[Real, Any]) -> tuple[Real, Real]:
        return figures.delay_whole_run_ms, figures.delay_target_ms

    def words(self, ue: Figures[float, Any]) -> tuple[str, str]:
        return (
            f"delay target of {ue.delay_target_ms:g} ms by more than {self.tolerance - 1:.0%}",
            f"had {ue.delay_whole_run_ms:,.1f} ms",
        )


class DelayBudget(Target):
    """The share of the offered packets that are late: older than the budget, or dropped."""

    name, status = "budget", "overdue"
    is_per_packet = True

    def measured_and_limit(self, figures: Figures[Any, Any]) -> tuple[Any, Any]:
        return 1 - figures.within_share, 1 - figures.within_target

    def words(self, ue: Figures[float, Any]) -> tuple[str, str]:
        return (
            f"budget of {100 * ue.within_target:g}% within {ue.budget_ms:g} ms",
            f"had {ue.packets_late:,} of {ue.packets_with_budget:,} packets late, and so "
            f"{WITHIN.text(ue.within_share)} within it",
        )


class Loss(Target):
    """The share of the offered packets that find a bounded buffer full."""

    name, status = "loss", "dropping"
    is_per_packet = True

    def measured_and_limit(self, figures: Figures[Real, Any]) -> tuple[Real, Real]:
        return figures.loss_share, figures.loss_target

    def words(self, ue: Figures[float, Any]) -> tuple[str, str]:
        return (
            f"loss target of {100 * ue.loss_target:g}%",
            f"dropped {ue.loss_share:.2%} of its packets",
        )


DELAY, BUDGET, LOSS = MeanDelay(), DelayBudget(), Loss()
TARGETS: dict[str, Target] = {target.name: target for target in (DELAY, BUDGET, LOSS)}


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
