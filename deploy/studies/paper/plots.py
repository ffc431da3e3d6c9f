"""Draws the paper's figures from their rows, and writes the rows beside them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import line_style, log_scale, new_figure, save
from deploy.studies.engine.table import Table
from deploy.studies.paper.game import FAIRNESS_AXES

_DELAY = ("delay_mean_ms", "delay_ci95_ms", "mean packet delay (ms)")
_POWER = ("power_mean_w", "power_ci95_w", "mean power (W per UE)")
_X = {
    "targets": ("group2_target_ms", "delay target of group 2 (ms)", "group"),
    "gains": ("group2_gain_db", "mean channel gain of group 2 (dB)", "group"),
    "m-lwdf": ("peak_power_w", "peak power (W)", "scheme"),
    "bits": ("group2_target_ms", "delay target of group 2 (ms)", "bits"),
    "signalling": ("bits", "bits in a bid", ""),
}


class _Plot(NamedTuple):
    experiment: str
    y: tuple[str, str, str]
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
    "signalling": _Plot("signalling", _POWER, "Note 4. Power against signalling bits"),
}
FILES = [
    f"{stem}.{kind}"
    for stem in (*_PLOTS, "penalty", "incentives", "fairness")
    for kind in ("png", "pdf", "csv")
]


def write_figures(tables: dict[str, Table], folder: StudyFolder) -> None:
    def write(stem: str, table: Table, figure: Figure) -> None:
        table.write(folder, stem)
        title = f"{table.rows[0]['runs']} runs a point, 95 % intervals"
        figure.axes[0].legend(title=title, title_fontsize=8)
        save(figure, folder, stem, table.notes(with_advice=False))

    for stem, plot in _PLOTS.items():
        write(stem, tables[plot.experiment], _lines(stem, plot, tables[plot.experiment].frame))
    for stem, draw in (("penalty", _penalty), ("incentives", _incentives), ("fairness", _fairness)):
        write(stem, tables[stem], draw(tables[stem].frame))


def _lines(stem: str, plot: _Plot, rows: pd.DataFrame) -> Figure:
    (x, x_label, series), (y, error, y_label) = _X[plot.experiment], plot.y
    figure, (axes,) = new_figure()
    lines = rows.groupby(series, sort=False) if series else [("measured", rows)]
    for number, (key, line) in enumerate(lines):
        label = f"{key!s} bits" if series == "bits" else key
        axes.errorbar(line[x], line[y], line[error], label=label, **line_style(number))
    if stem == "figure3":
        axes.plot(rows[x], rows[x], ":", color="black", lw=1, label="group 2's target", zorder=1)
    elif stem == "figure5":
        axes.axhline(100, ls=":", color="black", lw=1, label="target")
    elif stem == "signalling":
        axes.plot(
            rows[x], rows.floor_w, ":x", color="black", lw=1, label="floor with that codebook"
        )
        axes.set_xticks(rows[x])
    if plot.log:
        log_scale(axes, "y")
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_title(plot.title, fontsize=11)
    return figure


def _penalty(rows: pd.DataFrame) -> Figure:
    figure, panels = new_figure(2, 9, 3.8)
    for axes, what in zip(panels, ("multiplier", "power"), strict=True):
        ratios, spreads = rows[f"{what}_ratio"], rows[f"{what}_ratio_ci95"]
        axes.errorbar(rows.ues, ratios, spreads, marker="o", label="measured")
        axes.axhline(1, ls=":", color="black", lw=1)
        axes.set(xlabel="UEs in the cell", ylabel=f"a UE's {what} ÷ its {what} alone")
    figure.suptitle("Section V-D. The multi-user penalty", fontsize=11)
    return figure


def _incentives(rows: pd.DataFrame) -> Figure:
    figure, panels = new_figure(2, 10, 4)
    for axes, key, whose in zip(panels, ("own", "others"), ("its own", "the others'"), strict=True):
        for number, (policy, line) in enumerate(rows.groupby("policy", sort=False)):
            ratios, spreads = line[f"{key}_power_ratio"], line[f"{key}_power_ratio_ci95"]
            places = np.arange(len(line)) + 0.26 * (number - 1)
            bars = axes.bar(places, 100 * (ratios - 1), 0.24, yerr=100 * spreads, label=policy)
            axes.bar_label(bars, np.where(line.true_target_met, "", "missed"), fontsize=7)
        axes.set_xticks(range(len(line)), line.strategy)
        axes.axhline(0, color="black", lw=1)
        axes.set_ylabel(f"change in {whose} power (%)")
    figure.suptitle("Section V-D. One UE of 20 misstates its needs", fontsize=11)
    return figure


def _fairness(rows: pd.DataFrame) -> Figure:
    figure, panels = new_figure(3, 11, 3.8)
    for axes, (unit, what) in zip(panels, FAIRNESS_AXES.items(), strict=True):
        line = rows[rows.unit == unit]
        errors = line.power_ci95_w, line.slot_share_ci95
        axes.errorbar(line.slot_share, line.power_mean_w, *errors, marker="o", label="group 2")
        ends = line.iloc[[0, -1]].sort_values("power_mean_w").iterrows()
        for (_, row), offset in zip(ends, ((0, -17), (0, 10)), strict=True):
            text, place = f"{row.value:g} {unit}", (row.slot_share, row.power_mean_w)
            axes.annotate(text, place, offset, textcoords="offset points", ha="center", fontsize=8)
        axes.margins(0.3, 0.2)
        axes.locator_params(axis="x", nbins=5)
        axes.set(xlabel="a UE's share of the slots", title=f"as its {what} varies")
    panels[0].set_ylabel("mean power (W per UE)")
    figure.suptitle("Section V-D. Fairness", fontsize=11)
    return figure
