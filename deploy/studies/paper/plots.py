"""Draws the paper's figures from their rows, and writes the rows beside them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from deploy.results.own_files import StudyFolder
from deploy.studies.engine.drawing import (
    INTERVALS_NOTE,
    POWER,
    POWER_LABEL,
    REFERENCE_STYLE,
    Entry,
    draw_bars,
    draw_means,
    intervals,
    log_scale_if_wide,
    mark_missed,
    name_rows,
)
from deploy.studies.engine.figure import (
    add_legend,
    figure_files,
    line_style,
    shortened,
    study_figure,
)
from deploy.studies.engine.table import Table, interval_column
from deploy.studies.paper.experiments import RIVALS
from deploy.studies.paper.game import FAIRNESS_AXES

_DELAY = ("delay_mean_ms", "mean packet delay (ms)")
_POWER = (POWER, POWER_LABEL)
_X = {
    "targets": ("group2_target_ms", "delay target of group 2 (ms)", "group"),
    "gains": ("group2_gain_db", "mean channel gain of group 2 (dB)", "group"),
    "m-lwdf": ("peak_power_w", "peak power (W)", "scheme"),
    "bits": ("group2_target_ms", "delay target of group 2 (ms)", "bits"),
    "signalling": ("bits", "bits in a bid", ""),
}
_RIVAL_LABELS = {
    RIVALS["power_ratio"]: "m-lwdf, untuned, with power control",
    RIVALS["power_ratio_at_peak"]: "m-lwdf, untuned, at its peak power",
}


class _Plot(NamedTuple):
    experiment: str
    y: tuple[str, str]
    title: str
    log: bool = False


_PLOTS = {
    "figure3": _Plot("targets", _DELAY, "Figure 3. Delay as group 2's target varies"),
    "figure4": _Plot("targets", _POWER, "Figure 4. Power as group 2's target varies"),
    "figure5": _Plot("gains", _DELAY, "Figure 5. Delay as group 2's channel varies", log=True),
    "figure6": _Plot("gains", _POWER, "Figure 6. Power as group 2's channel varies", log=True),
    "figure7": _Plot("m-lwdf", _DELAY, "Figure 7. Delay, with M-LWDF's as the target"),
    "figure8": _Plot("m-lwdf", _POWER, "Figure 8. Power at the same delay as M-LWDF"),
    "figure9": _Plot("bits", _POWER, "Figure 9. Group 2's power with bids of 2, 3 and 4 bits"),
    "signalling": _Plot("signalling", _POWER, "Remark 4. Power against signalling bits"),
}
FILES = figure_files(*_PLOTS, "penalty", "incentives", "fairness")
# Draws rows in the panels, and returns the legend's entries.
_Draw = Callable[[Sequence[Axes], pd.DataFrame], list[Entry]]


def write_figures(learner: str, tables: dict[str, Table], folder: StudyFolder) -> None:
    def write(stem: str, title: str, draw: _Draw, panels: int, height_inches: float) -> None:
        table = tables[_PLOTS[stem].experiment if stem in _PLOTS else stem]
        table.write(folder, stem)
        runs = f"The learner is {learner}. Each point is the mean of {table.rows[0]['runs']} runs."
        notes = [title, f"{runs} {INTERVALS_NOTE}", *table.notes(with_advice=False)]
        with study_figure(folder, stem, notes, panels, height_inches) as (figure, axes):
            add_legend(figure, draw(axes, table.frame))

    for stem, plot in _PLOTS.items():
        write(stem, plot.title, partial(_lines, stem), 1, 2.3)
    write("penalty", "Section V-D. The multi-user penalty", _penalty, 2, 3.4)
    write("incentives", "Section V-D. One UE of 20 misstates its needs", _incentives, 2, 4.2)
    write("fairness", "Section V-D. Fairness", _fairness, len(FAIRNESS_AXES), 5)


def _lines(stem: str, panels: Sequence[Axes], rows: pd.DataFrame) -> list[Entry]:
    (axes,), plot, entries = panels, _PLOTS[stem], []
    (x, x_label, series), (y, y_label) = _X[plot.experiment], plot.y
    lines = rows.groupby(series, sort=False) if series else [("measured", rows)]
    for number, (key, line) in enumerate(lines):
        label = f"{key!s} bits" if series == "bits" else _RIVAL_LABELS.get(str(key), str(key))
        entries.append((draw_means(axes, line, x, y, line_style(number)), shortened(label, 40)))
    if stem == "figure3":
        entries.append((axes.plot(line[x], line[x], **REFERENCE_STYLE)[0], "group 2's target"))
    elif stem == "figure5":
        entries.append((axes.axhline(100, **REFERENCE_STYLE), "target"))
    elif stem == "signalling":
        floor = draw_means(axes, rows, x, "floor_w", REFERENCE_STYLE | {"marker": "."})
        entries.append((floor, "floor with that codebook"))
        axes.set_xticks(rows[x])
    if plot.log:
        log_scale_if_wide(axes, "y", rows[y])
    axes.set(xlabel=x_label, ylabel=y_label)
    return entries + mark_missed(axes, rows, x, y)


def _penalty(panels: Sequence[Axes], rows: pd.DataFrame) -> list[Entry]:
    """A multiplier that has been 0 in a UE alone gives no ratio."""
    for axes, what in zip(panels, ("multiplier", "power"), strict=True):
        column, label = f"{what}_ratio", f"a UE's {what} ÷\nits {what} alone"
        if what == "power" or rows[column].notna().all():
            axes.axhline(1, **REFERENCE_STYLE)
        else:
            column, label = what, f"a UE's {what}"
        draw_means(axes, rows, "ues", column, line_style(0))
        missed = mark_missed(axes, rows, "ues", column)
        axes.set(xlabel="UEs in the cell", ylabel=label)
    return missed


def _incentives(panels: Sequence[Axes], rows: pd.DataFrame) -> list[Entry]:
    policies = rows.groupby("policy", sort=False)
    for axes, key, whose in zip(panels, ("own", "others"), ("its own", "the others'"), strict=True):
        column, entries = f"{key}_power_ratio", []
        for number, (policy, line) in enumerate(policies):
            changes, errors = 100 * (line[column].to_numpy() - 1), 100 * intervals(line, column)
            texts = np.where(line.true_target_met, "", "target missed").tolist()
            bar = draw_bars(axes, changes, errors, texts, number, len(policies))
            entries.append((bar, str(policy)))
        name_rows(axes, line.strategy.tolist())
        axes.grid(False, axis="y")
        axes.axvline(0, color="black", lw=0.6)
        axes.set_xlabel(f"change in {whose} power (%)")
    return entries


def _fairness(panels: Sequence[Axes], rows: pd.DataFrame) -> list[Entry]:
    rows, missed = rows.rename(columns={"slot_share_ci95": interval_column("slot_share")}), []
    for axes, (unit, what) in zip(panels, FAIRNESS_AXES.items(), strict=True):
        line = rows[rows.unit == unit]
        draw_means(axes, line, "slot_share", POWER, line_style(0))
        missed += mark_missed(axes, line, "slot_share", POWER)
        ends = line.iloc[[0, -1]].sort_values(POWER)
        # One label stands below its error bar, and the other above.
        heights = ends[POWER] + np.nan_to_num(intervals(ends, POWER)) * (-1, 1)
        places = zip(ends.slot_share, heights, strict=True)
        for value, place, rise in zip(ends.value, places, (-10, 5), strict=True):
            text = f"{value:g} {unit}".replace("-", "−")
            axes.annotate(text, place, (0, rise), textcoords="offset points", ha="center")
        axes.margins(0.25, 0.25)
        axes.locator_params(axis="x", nbins=5)
        axes.set_title(f"as group 2's {what} varies")
    panels[1].set_ylabel(POWER_LABEL)
    panels[-1].set_xlabel("a UE's share of the slots")
    return missed[:1]
