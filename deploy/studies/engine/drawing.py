"""Draws a table's rows in a panel of a study's figure, each mean with its interval."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from deploy.results.plotting import log_scale
from deploy.studies.engine.figure import MISSED_LABEL, MISSED_STYLE
from deploy.studies.engine.table import interval_column
from protocol.arrays import Floats

POWER, POWER_LABEL = "power_adjusted_w", "adjusted power (W per UE)"
INTERVALS_NOTE = "Error bars are 95 % intervals over the seeds."
# For a line that was not measured, such as a target or a bound.
REFERENCE_STYLE: dict[str, Any] = {"color": "0.4", "ls": (0, (1, 1)), "lw": 0.8, "zorder": 1.9}
# Dark, light and hatched, so that they differ in grey.
_FILLS = (("#3b6ea5", ""), ("#f5cf7a", ""), ("white", "//////"))
_MIN_LOG_RATIO = 5

# What was drawn, and its label in the legend.
Entry = tuple[Any, str]


def intervals(rows: pd.DataFrame, column: str) -> Floats:
    """The half-widths, which are NaN where a row has none."""
    return rows.reindex(columns=[interval_column(column)]).to_numpy(float)[:, 0]


def draw_means(axes: Axes, rows: pd.DataFrame, x: str, y: str, style: Mapping[str, Any]) -> Any:
    """A line through two columns. Returns it, for the legend."""
    places = rows[x].to_numpy(float), rows[y].to_numpy(float)
    errors = [intervals(rows, column) for column in (y, x)]
    y_error, x_error = (error if np.isfinite(error).any() else None for error in errors)
    return axes.errorbar(*places, y_error, x_error, elinewidth=0.6, **style).lines[0]


def mark_missed(axes: Axes, rows: pd.DataFrame, x: str, y: str) -> list[Entry]:
    """Crosses the rows that missed a target. Returns the legend's entry, if there are any."""
    missed = rows[rows.targets_met < rows.targets]
    (crosses,) = axes.plot(missed[x], missed[y], **MISSED_STYLE)
    return [(crosses, MISSED_LABEL)] if len(missed) else []


def draw_bars(
    axes: Axes, values: Floats, errors: Floats, texts: Sequence[str], number: int, kinds: int
) -> Any:
    """A horizontal bar in each group, with a text at its right. Each group has `kinds` of bar."""
    height, (colour, hatch) = 0.88 / kinds, _FILLS[number % len(_FILLS)]
    places = np.arange(len(values)) + height * (number - (kinds - 1) / 2)
    values = np.nan_to_num(values)
    bars = axes.barh(places, values, 0.85 * height, fc=colour, hatch=hatch, ec="black", lw=0.4)
    axes.errorbar(values, places, xerr=errors, ls="none", color="black", lw=0.6, capsize=1.5)
    ends = np.maximum(values + np.nan_to_num(errors), 0)
    for text, end, place in zip(texts, ends, places, strict=True):
        axes.annotate(text, (end, place), (3, -0.7), textcoords="offset points", va="center")
    return bars[0]


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """The names stand from the top down, at 0, 1, 2 and so on."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def log_scale_if_wide(axes: Axes, which: str, values: ArrayLike) -> None:
    """A logarithmic axis cannot show 0, and has too few numbers over a narrow range."""
    known = pd.Series(np.ravel(values), dtype=float).dropna()
    if 0 < _MIN_LOG_RATIO * known.min() <= known.max():
        log_scale(axes, which)
