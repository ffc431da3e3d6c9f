"""The figure of `slotbid compare`: a row for each scheduler, in a panel for each figure."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import plain_ticks
from deploy.studies.engine import figure as style
from deploy.studies.engine.drawing import (
    POWER,
    POWER_LABEL,
    REFERENCE_STYLE,
    Entry,
    intervals,
    mark_missed,
    name_rows,
)
from deploy.studies.engine.table import Table

_LINE_INCHES, _AXIS_INCHES, _NAME_CHARACTERS = 0.135, 0.45, 28
_MET: dict[str, Any] = {"marker": "o", "ms": 3, "ls": "none", "color": "black"}


def plot_comparison(table: Table, folder: StudyFolder) -> None:
    rows = table.frame
    panels = {POWER: POWER_LABEL}
    if rows.power_difference_w.iloc[1:].notna().any():
        panels["power_difference_w"] = "paired difference (W per UE)"
    panels["delay_mean_ms"] = "mean packet delay (ms)"
    if rows.within_share.notna().any():
        panels["within_share"] = "share of the packets within their budget"
    if rows.loss_share.any():
        panels["loss_share"] = "share of the packets dropped"
    panels["uplink_bits"] = "uplink bits per UE per slot"
    names = [_name(*pair) for pair in zip(rows.scheduler, rows.tuning, strict=True)]
    row_inches = _LINE_INCHES * (1 + max(name.count("\n") for name in names))
    panel_inches = _AXIS_INCHES + row_inches * len(rows)
    # With very many schedulers, the later figures are left to the table.
    shown = list(panels)[: max(int((style.MAX_HEIGHT_INCHES - 0.45) / panel_inches), 1)]
    notes, inches = table.notes(with_advice=False), 0.15 + panel_inches * len(shown)
    with style.study_figure(folder, "compare", notes, len(shown), inches) as (figure, all_axes):
        for axes, column in zip(all_axes, shown, strict=True):
            crosses = _draw(axes, rows, column)
            axes.set_xlabel(panels[column])
            name_rows(axes, names)
        what = "mean, 95 % interval" if (rows.runs > 1).any() else "one seed"
        entries: list[Entry] = [(Line2D([], [], **_MET), what), *crosses]
        if (floors_w := rows.power_floor_w.dropna()).nunique() == 1 and floors_w.iloc[0]:
            entries.append((all_axes[0].axvline(floors_w.iloc[0], **REFERENCE_STYLE), "floor"))
        style.add_legend(figure, entries)


def _name(scheduler: str, tuning: str) -> str:
    """On two lines at most."""
    name = scheduler + (", untuned" if tuning == "untuned" else "")
    name = style.shortened(name, 2 * _NAME_CHARACTERS)
    if len(name) <= _NAME_CHARACTERS:
        return name
    places = range(len(name) - _NAME_CHARACTERS, _NAME_CHARACTERS + 1)
    cut = next((place for place in places if name[place] in ":+ /"), len(name) // 2)
    return f"{name[:cut]}\n{name[cut:]}"


def _draw(axes: Axes, rows: pd.DataFrame, column: str) -> list[Entry]:
    """Returns the legend's entry for missed targets."""
    rows, is_difference = rows.assign(place=range(len(rows))), column == "power_difference_w"
    errors = rows.power_difference_ci_w if is_difference else intervals(rows, column)
    axes.errorbar(rows[column], rows.place, xerr=errors, **_MET)
    crosses = mark_missed(axes, rows, column, "place")
    if is_difference:
        axes.axvline(0, color="black", lw=0.6)
    elif column not in (POWER, "within_share"):
        axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
    plain_ticks(axes.xaxis, 4)
    return crosses
