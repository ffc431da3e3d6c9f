"""One look for every plot. No display is needed, and no label is read as mathematics."""

import io
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from deploy.results.own_files import StudyFolder
from protocol.arrays import Floats
from protocol.text import plain, printable

_MAX_NOTE_LINES, _MAX_DECADES = 30, 6
_MARKERS = (("o", 10), ("s", 6), ("^", 4), ("D", 7), ("v", 8))
_DASHES = ("-", (0, (4, 3)), (0, (1, 2)), (0, (6, 2, 1, 2)))

matplotlib.rcParams.update(
    {
        "text.parse_math": False,
        "axes.formatter.use_mathtext": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.alpha": 0.3,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "legend.fontsize": 9,
        "errorbar.capsize": 3,
        "lines.markersize": 4,
    }
)


def new_figure(
    columns: int = 1, width: float = 6.4, height: float = 4.0
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, list(figure.subplots(1, columns, squeeze=False)[0])


def line_style(number: int) -> dict[str, Any]:
    """Where lines meet, each stays visible through the dashes and open markers of the next."""
    marker, size = _MARKERS[number % len(_MARKERS)]
    return {"marker": marker, "ms": size, "mfc": "none", "ls": _DASHES[number % len(_DASHES)]}


def log_scale(axes: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers on it."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis.set_major_formatter(lambda value, _: plain(value, 6))
    low, high = axis.get_view_interval()
    labelled = ("2", "5") if high < 1e3 * low and (which == "y" or high < 1e3) else ()
    axis.set_minor_formatter(lambda v, _: plain(v, 6) if f"{v:e}"[0] in labelled else "")


def log_scale_with_zero(axes: Axes, values: Floats) -> None:
    """A y axis for these values that is logarithmic, but linear around 0 if they reach 0."""
    if (values > 0).all():
        log_scale(axes, "y")
    elif sizes := np.abs(values[values != 0]).tolist():
        least = max(min(sizes), max(sizes) / 10**_MAX_DECADES)
        axes.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(least)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.autoscale_view()
    else:
        axes.set_ylim(-0.05, 1)


def plain_ticks(axis: Axis, most: int, are_whole: bool = False) -> None:
    """At most so many steps between round numbers, which have no exponent and no offset."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=are_whole, min_n_ticks=1))
    axis.set_major_formatter(lambda value, _: plain(round(value, 12), 8))


def _add_notes(figure: Figure, notes: Sequence[str]) -> None:
    """Make the figure taller, and write the notes below it."""
    width, height = figure.get_size_inches()
    lines = [
        line
        for note in notes
        for line in textwrap.wrap(printable(note), int(width * 16), subsequent_indent="    ")
    ]
    if len(lines) > _MAX_NOTE_LINES:
        lines[_MAX_NOTE_LINES - 1 :] = ["More notes are in the CSV file."]
    if lines:
        extra = 0.135 * len(lines) + 0.15
        figure.set_size_inches(width, height + extra)
        share = extra / (height + extra)
        figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
        figure.text(
            0.01,
            0.05 / (height + extra),
            "\n".join(lines),
            fontsize=7.5,
            color="#7a4b00",
            va="bottom",
        )


def render(figure: Figure, kind: str = "png", dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def save(figure: Figure, folder: StudyFolder, stem: str, notes: Sequence[str] = ()) -> None:
    """As PNG, and as PDF too if the folder is to have one."""
    _add_notes(figure, notes)
    for kind in ("png", "pdf") if f"{stem}.pdf" in folder.names else ("png",):
        folder.write(f"{stem}.{kind}", render(figure, kind))
