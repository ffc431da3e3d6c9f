"""Draws the paper's figures from their rows, and writes the rows beside them."""

from pathlib import Path
from typing import NamedTuple

from deploy.plotting import log_scale, new_figure, save
from deploy.studies.rows import Row, write_csv

_DELAY = ("delay_mean_ms", "delay_ci95_ms", "mean packet delay (ms)")
_POWER = ("power_mean_w", "power_ci95_w", "mean power (W a UE)")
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
    "signalling": _Plot("signalling", _POWER, "Remark 4. Power against signalling bits"),
}


def write_figures(data: dict[str, list[Row]], folder: Path) -> None:
    for name, plot in _PLOTS.items():
        rows = data[plot.experiment]
        (x, x_label, series), (y, error, y_label) = _X[plot.experiment], plot.y
        figure, (axes,) = new_figure()
        for marker, key in zip("os^", dict.fromkeys(r.get(series) for r in rows), strict=False):
            line = [row for row in rows if row.get(series) == key]
            xs, ys, errors = ([row[column] for row in line] for column in (x, y, error))
            label = f"{key} bits" if series == "bits" else key or "measured"
            style = "-" if marker == "o" else "--"
            axes.errorbar(xs, ys, errors, marker=marker, ls=style, mfc="none", ms=6, label=label)
        xs = [row[x] for row in rows]
        if name == "figure3":
            axes.plot(xs, xs, ":", color="black", lw=1, label="group 2's target", zorder=1)
        elif name == "figure5":
            axes.axhline(100, ls=":", color="black", lw=1, label="target", zorder=1)
        elif name == "signalling":
            floors = [row["floor_w"] for row in rows]
            axes.plot(xs, floors, ":x", color="black", lw=1, label="floor with that codebook")
            axes.set_xticks(xs)
        if plot.log:
            log_scale(axes, "y")
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.set_title(plot.title, fontsize=11)
        axes.legend(title=f"{rows[0]['runs']} runs a point, 95 % intervals", title_fontsize=8)
        save(figure, folder / name, ("png", "pdf"))
        write_csv(folder / f"{name}.csv", rows)
