"""Every figure of a UE: its name, its unit, where it is shown, and how it is pooled over UEs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Annotated, Any, Generic, Literal, TypeVar

import numpy as np
from msgspec import Struct

from protocol.arrays import Floats, Ints
from protocol.text import plain

Real = TypeVar("Real")
Whole = TypeVar("Whole")


class Place(Flag):
    """Where a figure is shown. The summary and a watcher's snapshot have all figures."""

    NOWHERE = 0
    RESULT = auto()  # the tables at the end of a run, and in its HTML report
    DASHBOARD = auto()  # and Prometheus
    SERIES = auto()  # the record's series.csv
    STUDY = auto()  # the CSV file of every study
    EVERYWHERE = RESULT | DASHBOARD | SERIES | STUDY


@dataclass(frozen=True)
class Figure:
    label: str
    unit: str = ""  # "%" shows a share as a percentage
    places: Place = Place.EVERYWHERE
    spec: str = ""  # as for `format`. By default it has four significant digits
    pooling: Literal["mean", "sum", "max", "none"] = "mean"
    weight: Callable[["Columns"], Ints] | None = None  # of each UE in the mean
    only_with: str = ""  # a table leaves it out unless some row has this figure
    is_rounded_down: bool = False  # so that a share which misses its target never seems to reach it
    name: str = ""  # of its field

    @property
    def heading(self) -> str:
        return f"{self.label} {self.unit}".removesuffix("%").strip()

    def of(self, figures: "Figures[Real, Any]") -> Real:
        value: Real = getattr(figures, self.name)
        return value

    def text(self, value: float, is_live: bool = False) -> str:
        """A live measurement has three digits, so that its column lines up and holds still."""
        spec = ".2%" if self.unit == "%" else self.spec
        if self.is_rounded_down and not math.isnan(value):
            value = math.floor(round(value * 10**4, 9)) / 10**4
        if is_live and spec not in ("g", ".2%"):
            return plain(value, has_zeros=True)
        return format(value, spec) if spec and not math.isnan(value) else plain(value, 4)

    def pooled(self, ues: "Columns", starts: Sequence[int]) -> Floats:
        """Over each run of UEs from one of `starts` to the next."""
        values = getattr(ues, self.name)
        sums: Floats = np.add.reduceat(values, starts)
        if self.pooling == "max":
            maxima: Floats = np.fmax.reduceat(values, starts)
            return maxima
        if self.pooling != "mean":
            return sums if self.pooling == "sum" else sums * np.nan
        means: Floats = sums / np.diff(starts, append=len(values))
        if self.weight:
            weights = self.weight(ues)
            weighted = np.add.reduceat(np.where(weights, values, 0) * weights, starts)
            total_weights = np.add.reduceat(weights, starts)
            np.divide(weighted, total_weights, out=means, where=total_weights > 0)
        return means


_LIMIT = Place.EVERYWHERE & ~Place.STUDY
_TARGET = Figure(
    "target",
    "ms",
    _LIMIT,
    "g",
    weight=lambda ues: ues.packets_arrived * np.isfinite(ues.delay_target_ms),
    only_with="delay_target_ms",
)
_DELAY = Figure(
    "delay", "ms", spec=".1f", weight=lambda ues: ues.packets_arrived - ues.warmup_packets_arrived
)
_WHOLE_RUN_DELAY = Figure(
    "whole run", "ms", Place.NOWHERE, ".1f", weight=lambda ues: ues.packets_arrived
)
_P95 = Figure("p95", "ms", Place.RESULT, "g", pooling="none", only_with="delay_p95_ms")
_P99 = Figure("p99", "ms", Place.NOWHERE, "g", pooling="none")
_BUDGET = Figure(
    "budget",
    "ms",
    Place.RESULT | Place.DASHBOARD,
    "g",
    weight=lambda ues: ues.packets_with_budget,
    only_with="budget_ms",
)
_NEEDED = replace(_BUDGET, label="needed", unit="%")
WITHIN = replace(_NEEDED, label="within", places=_BUDGET.places | Place.STUDY, is_rounded_down=True)
_LOSS = Figure(
    "loss",
    "%",
    Place.EVERYWHERE & ~Place.SERIES,
    weight=lambda ues: ues.packets_arrived + ues.packets_dropped,
    only_with="loss_target",
)
_UNSENT = Figure("unsent", "%", Place.STUDY, weight=lambda ues: ues.fragments_arrived)
_BELOW_GAIN = Figure(
    "below gain", "%", Place.NOWHERE, weight=lambda ues: ues.fragments_sent + ues.fragments_padded
)
_POWER = Figure("power", "W", weight=lambda ues: ues.slots_present - ues.warmup_slots_present)
_SIGNALLING = Figure("", places=Place.STUDY, weight=lambda ues: ues.slots_present)
_COUNT = Figure("", places=Place.NOWHERE, pooling="sum")


class Figures(Struct, Generic[Real, Whole], frozen=True, kw_only=True):
    """Numbers for one UE or one group, or arrays over UEs. NaN is not known, or does not apply."""

    delay_target_ms: Annotated[Real, _TARGET]
    delay_mean_ms: Annotated[Real, _DELAY]
    delay_p95_ms: Annotated[Real, _P95]
    delay_p99_ms: Annotated[Real, _P99]
    delay_max_ms: Annotated[Real, replace(_P99, label="max", pooling="max")]
    delay_whole_run_ms: Annotated[Real, _WHOLE_RUN_DELAY]  # the mean, with any warm-up
    budget_ms: Annotated[Real, _BUDGET]
    within_target: Annotated[Real, _NEEDED]
    within_share: Annotated[Real, WITHIN]
    loss_target: Annotated[Real, Figure("loss target", "%", Place.NOWHERE)]
    loss_share: Annotated[Real, _LOSS]
    unsent_share: Annotated[Real, _UNSENT]
    power_mean_w: Annotated[Real, _POWER]
    power_signalling_w: Annotated[Real, replace(_POWER, label="signalling", places=Place.STUDY)]
    power_radiated_w: Annotated[Real, replace(_POWER, label="radiated", places=Place.NOWHERE)]
    power_true_w: Annotated[Real, replace(_POWER, label="at true gains", places=Place.NOWHERE)]
    below_gain_share: Annotated[Real, _BELOW_GAIN]
    uplink_bits: Annotated[Real, replace(_SIGNALLING, label="bits up")]
    downlink_bits: Annotated[Real, replace(_SIGNALLING, label="bits down")]
    reports_per_s: Annotated[Real, replace(_SIGNALLING, label="reports/s")]
    multiplier: Annotated[Real, Figure("multiplier", places=Place.SERIES)]
    slots_present: Annotated[Whole, _COUNT]
    slots_won: Annotated[Whole, _COUNT]
    transmissions_failed: Annotated[Whole, _COUNT]
    packets_dropped: Annotated[Whole, _COUNT]
    packets_arrived: Annotated[Whole, _COUNT]
    packets_with_budget: Annotated[Whole, _COUNT]  # those that were dropped too
    packets_late: Annotated[Whole, _COUNT]
    fragments_arrived: Annotated[Whole, _COUNT]
    fragments_sent: Annotated[Whole, _COUNT]
    fragments_queued: Annotated[Whole, _COUNT]
    fragments_lost: Annotated[Whole, _COUNT]
    fragments_padded: Annotated[Whole, _COUNT]
    # The part of these four counts that falls in a warm-up which power and delay leave out.
    warmup_slots_present: Annotated[Whole, _COUNT]
    warmup_packets_arrived: Annotated[Whole, _COUNT]
    warmup_fragments_arrived: Annotated[Whole, _COUNT]
    warmup_fragments_sent: Annotated[Whole, _COUNT]


Columns = Figures[Floats, Ints]
# Each after its share of the packets, in thousandths.
QUANTILE_FIGURES = {"delay_p95_ms": 950, "delay_p99_ms": 990, "delay_max_ms": 1_000}
FIGURES: dict[str, Figure] = {
    name: replace(kind.__metadata__[0], name=name) for name, kind in Figures.__annotations__.items()
}


def shown_in(place: Place, rows: Sequence[Figures[float, Any]] | None = None) -> list[Figure]:
    """With `rows`, only the figures that a table of those rows has."""

    def has_column(figure: Figure) -> bool:
        if rows is None or not figure.only_with:
            return True
        return not all(math.isnan(FIGURES[figure.only_with].of(row)) for row in rows)

    return [figure for figure in FIGURES.values() if place in figure.places and has_column(figure)]
