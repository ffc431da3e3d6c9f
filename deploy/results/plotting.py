"""One look for every plot. No display is needed, and no label is read as mathematics."""

import io
import math
import warnings

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from protocol.arrays import Floats
from protocol.text import plain

_MAX_DECADES = 6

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


def log_scale(axes: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers on it."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    (axes.set_xscale if which == "x" else axes.set_yscale)("log")
    axis.set_major_formatter(lambda value, _: plain(value, 6))
    low, high = axis.get_view_interval()
    # Along x, long numbers need more room.
    max_ratio = 1e3 if which == "y" or high < 1e3 else 50
    labelled = ("2", "5") if high < max_ratio * low else ()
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


def render(figure: Figure, kind: str = "png", dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script the font lacks
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
