"""Draws the paper's figures from their rows, and writes the rows beside them."""

from typing import NamedTuple

from matplotlib.figure import Figure

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import add_notes, line_style, log_scale, new_figure, save
from deploy.studies.notes import labelled_notes
from deploy.studies.paper.game import FAIRNESS_AXES, POLICIES
from deploy.studies.rows import Row, as_csv

_DELAY = ("delay_mean_ms", "delay_ci95_ms", "mean packet delay (ms)")
_POWER = ("power_mean_w", "power_ci95_w", "mean power (W per UE)")
_X = {
    "targets": ("group2_target_ms", "delay target of group 2 (ms)", "group"),
    "gains": ("group2_gain_db", "mean channel gain of group 2 (dB)", "group"),
    "m-lwdf": ("peak_power_w", "peak power (W)", "scheme"),
    "bits": ("group2_target_ms", "delay target of group 2 (ms)", "bits"),
    "signalling": ("bits", "bits in a bid", ""),
}
_LABELS = {
    "targets": "at {group2_target_ms:g} ms",
    "gains": "at {group2_gain_db:g} dB",
    "m-lwdf": "{scheme} at {peak_power_w:g} W",
    "bits": "with {bits}-bit bids at {group2_target_ms:g} ms",
    "signalling": "with {bits}-bit bids",
    "penalty": "with {ues} UEs",
    "incentives": "{policy}, {strategy}",
    "fairness": "at {value:g} {unit}",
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
    "signalling": _Plot("signalling", _POWER, "Remark 4. Power against signalling bits"),
}
_STEMS = (*_PLOTS, "penalty", "incentives", "fairness")
FILES = [f"{stem}.{kind}" for stem in _STEMS for kind in ("png", "pdf", "csv")]


def write_figures(data: dict[str, list[Row]], folder: StudyFolder) -> None:
    for name, plot in _PLOTS.items():
        rows = data[plot.experiment]
        (x, x_label, series), (y, error, y_label) = _X[plot.experiment], plot.y
        figure, (axes,) = new_figure()
        for number, key in enumerate(dict.fromkeys(row.get(series) for row in rows)):
            line = [row for row in rows if row.get(series) == key]
            xs, ys, errors = ([row[column] for row in line] for column in (x, y, error))
            label = f"{key} bits" if series == "bits" else key or "measured"
            axes.errorbar(xs, ys, errors, label=label, **line_style(number))
        xs = [row[x] for row in rows]
        if name == "figure3":
            axes.plot(xs, xs, ":", color="black", lw=1, label="group 2's target", zorder=1)
        elif name == "figure5":
            axes.axhline(100, ls=":", color="black", lw=1, label="target")
        elif name == "signalling":
            floors = [row["floor_w"] for row in rows]
            axes.plot(xs, floors, ":x", color="black", lw=1, label="floor with that codebook")
            axes.set_xticks(xs)
        if plot.log:
            log_scale(axes, "y")
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.set_title(plot.title, fontsize=11)
        _finish(figure, rows, plot.experiment, folder, name)
    for name, draw in (("penalty", _penalty), ("incentives", _incentives), ("fairness", _fairness)):
        _finish(draw(data[name]), data[name], name, folder, name)


def all_notes(data: dict[str, list[Row]]) -> list[str]:
    rows = [row | {"label": f"{name} {_label(row, name)}"} for name in data for row in data[name]]
    return labelled_notes(rows, lambda row: row["label"])


def _label(row: Row, experiment: str) -> str:
    return _LABELS[experiment].format(**row)


def _finish(
    figure: Figure, rows: list[Row], experiment: str, folder: StudyFolder, stem: str
) -> None:
    figure.axes[0].legend(title=f"{rows[0]['runs']} runs a point, 95 % intervals", title_fontsize=8)
    add_notes(figure, labelled_notes(rows, lambda row: _label(row, experiment), with_advice=False))
    save(figure, folder, stem, ("png", "pdf"))
    folder.write(f"{stem}.csv", as_csv(rows))


def _columns(rows: list[Row], *keys: str) -> list[list[float]]:
    return [[row[key] for row in rows] for key in keys]


def _penalty(rows: list[Row]) -> Figure:
    figure, panels = new_figure(2, 9, 3.8)
    for axes, what in zip(panels, ("multiplier", "power"), strict=True):
        points = _columns(rows, "ues", f"{what}_ratio", f"{what}_ratio_ci95")
        axes.errorbar(points[0], points[1], points[2], marker="o", label="measured")
        axes.axhline(1, ls=":", color="black", lw=1)
        axes.set(xlabel="UEs in the cell", ylabel=f"a UE's {what} ÷ its {what} alone")
    figure.suptitle("Section V-D. The multi-user penalty", fontsize=11)
    return figure


def _incentives(rows: list[Row]) -> Figure:
    figure, panels = new_figure(2, 10, 4)
    for axes, key, whose in zip(panels, ("own", "others"), ("its own", "the others'"), strict=True):
        for number, policy in enumerate(POLICIES):
            line = [row for row in rows if row["policy"] == policy]
            ratios, spreads = _columns(line, f"{key}_power_ratio", f"{key}_power_ratio_ci95")
            places = [place + 0.26 * (number - 1) for place in range(len(line))]
            changes = [100 * (ratio - 1) for ratio in ratios]
            bars = axes.bar(places, changes, 0.24, yerr=[100 * s for s in spreads], label=policy)
            axes.bar_label(
                bars, ["" if row["true_target_met"] else "missed" for row in line], fontsize=7
            )
        axes.set_xticks(range(len(line)), [row["strategy"] for row in line])
        axes.axhline(0, color="black", lw=1)
        axes.set_ylabel(f"change in {whose} power (%)")
    figure.suptitle("Section V-D. One UE of 20 misstates its needs", fontsize=11)
    return figure


def _fairness(rows: list[Row]) -> Figure:
    figure, panels = new_figure(3, 11, 3.8)
    for axes, (unit, what) in zip(panels, FAIRNESS_AXES.items(), strict=True):
        line = [row for row in rows if row["unit"] == unit]
        share, power, power_ci, share_ci = _columns(
            line, "slot_share", "power_mean_w", "power_ci95_w", "slot_share_ci95"
        )
        axes.errorbar(share, power, power_ci, share_ci, marker="o", label="group 2")
        ends = sorted((line[0], line[-1]), key=lambda row: row["power_mean_w"])
        for row, offset in zip(ends, (-17, 10), strict=True):
            place = (row["slot_share"], row["power_mean_w"])
            axes.annotate(
                f"{row['value']:g} {unit}",
                place,
                (0, offset),
                textcoords="offset points",
                ha="center",
                fontsize=8,
            )
        axes.margins(0.3, 0.2)
        axes.locator_params(axis="x", nbins=5)
        axes.set(xlabel="a UE's share of the slots", title=f"as its {what} varies")
    panels[0].set_ylabel("mean power (W per UE)")
    figure.suptitle("Section V-D. Fairness", fontsize=11)
    return figure
