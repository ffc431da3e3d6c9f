"""A study's figure: a PDF for one column of an IEEE paper, and a wider PNG with the notes."""

import math
import textwrap
from bisect import bisect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import accumulate
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from deploy.results import plotting
from deploy.results.own_files import StudyFolder
from protocol.text import printable

COLUMN_INCHES, MAX_HEIGHT_INCHES, FONT_POINTS = 3.5, 8.5, 8
_LEGEND_LINE_INCHES = 0.14
# About so many characters fit across a column.
COLUMN_CHARACTERS = 64
_PNG_INCHES, _PNG_DPI, _MAX_NOTE_LINES = 6.0, 160, 30
_FONTS = ["STIXGeneral", "DejaVu Sans"]  # both come with matplotlib
_FOR_PRINT: dict[Any, Any] = {
    "pdf.fonttype": 42,  # TrueType. IEEE refuses the default, Type 3
    "font.family": _FONTS,
    "font.size": FONT_POINTS,
    **dict.fromkeys(
        ("axes.titlesize", "figure.titlesize", "figure.labelsize", "legend.fontsize"), FONT_POINTS
    ),
    "axes.formatter.useoffset": False,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markeredgewidth": 0.8,
    "errorbar.capsize": 2,
    "hatch.linewidth": 0.5,
    "legend.handlelength": 2.8,
    "legend.labelspacing": 0.3,
    "legend.columnspacing": 1.0,
}
# Neighbours differ in lightness too.
COLOURS = ("#000000", "#2a7fc1", "#cf8400", "#8c1d54", "#3fa882")
DASHES = ("-", (0, (4, 2)), (0, (6, 1.5, 1, 1.5)), (0, (1, 1.5)), (0, (2, 1, 2, 3)))
# Where lines meet, each marker stays visible inside or around the others.
MARKERS = (("o", 6), ("s", 4), ("^", 3.5), ("D", 4.5), ("v", 5), ("P", 5), ("*", 6))
MISSED_STYLE: dict[str, Any] = {"marker": "x", "ms": 9, "mew": 0.7, "ls": "none", "color": "black"}
MISSED_LABEL = "a target was missed"


def figure_files(*stems: str) -> list[str]:
    """Each figure has its data beside it."""
    return [f"{stem}.{kind}" for stem in stems for kind in ("csv", "pdf", "png")]


def line_style(number: int, marker: int | None = None) -> dict[str, Any]:
    """Lines differ in their dashes and markers, and so also in grey."""
    shape, size = MARKERS[(number if marker is None else marker) % len(MARKERS)]
    colour, dashes = COLOURS[number % len(COLOURS)], DASHES[number % len(DASHES)]
    return {"color": colour, "ls": dashes, "marker": shape, "ms": size, "mfc": "none"}


def shortened(text: str, characters: int) -> str:
    """No wider than so many average characters. One that the fonts lack is given by its code.

    A user's name may be long at either end, as a path or with options, so its middle is left out.
    """
    letters = [c if _width(c) is not None else ascii(c)[1:-1] for c in printable(text)]
    if _text_width("".join(letters)) <= characters:
        return "".join(letters)

    def fitting(end: Sequence[str]) -> int:
        return bisect(list(accumulate(map(_text_width, end))), characters / 2 - 1)

    head, tail = fitting(letters), len(letters) - fitting(letters[::-1])
    return "".join([*letters[:head], "…", *letters[tail:]])


@cache
def _width(letter: str) -> float | None:
    """In average characters, or None if no font has this letter."""
    for family in _FONTS:
        font = get_font(findfont(FontProperties(family=[family])))
        if font.get_char_index(ord(letter)):
            font.set_size(FONT_POINTS, 72)
            points = font.load_char(ord(letter)).linearHoriAdvance / 2**16
            return points / (72 * COLUMN_INCHES / COLUMN_CHARACTERS)
    return None


def _text_width(text: str) -> float:
    return sum(_width(letter) or 0 for letter in text)


def add_legend(figure: Figure, entries: Sequence[tuple[Artist | Container, str]]) -> None:
    """Above the panels, in as many columns as fit. The figure grows by the legend's height."""
    if entries:
        handles, labels = zip(*entries, strict=True)
        columns = max(int(COLUMN_CHARACTERS / (max(map(_text_width, labels)) + 9.5)), 1)
        figure.legend(handles, labels, loc="outside upper center", ncols=columns)
        height = figure.get_figheight() + _LEGEND_LINE_INCHES * math.ceil(len(labels) / columns)
        figure.set_figheight(min(height, MAX_HEIGHT_INCHES))


@contextmanager
def study_figure(
    folder: StudyFolder,
    stem: str,
    notes: Sequence[str] = (),
    panels: int = 1,
    height_inches: float = 2.6,
    **grid: Any,
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Gives panels that stand one above the other, and saves the figure once they are drawn.

    `grid` is for matplotlib's `subplots`.
    """
    with matplotlib.rc_context(_FOR_PRINT):
        size = COLUMN_INCHES, min(height_inches, MAX_HEIGHT_INCHES)
        figure = Figure(figsize=size, dpi=_PNG_DPI, layout="constrained")
        yield figure, list(figure.subplots(panels, squeeze=False, **grid)[:, 0])
        figure.align_ylabels()
        folder.write(f"{stem}.pdf", plotting.render(figure, "pdf"))
        figure.set_figwidth(_PNG_INCHES)
        _add_notes(figure, notes)
        folder.write(f"{stem}.png", plotting.render(figure, "png", _PNG_DPI))


def _add_notes(figure: Figure, notes: Sequence[str]) -> None:
    """Make the figure taller, and write the notes below it."""
    width = int(COLUMN_CHARACTERS * _PNG_INCHES / COLUMN_INCHES)
    lines = [
        line
        for note in notes
        for line in textwrap.wrap(printable(note), width, subsequent_indent="    ")
    ]
    if len(lines) > _MAX_NOTE_LINES:
        lines[_MAX_NOTE_LINES - 1 :] = ["More notes are in the CSV file."]
    if lines:
        text = figure.text(0.06, 0.06, "\n".join(lines), color="#7a4b00", va="bottom")
        text.set_transform(figure.dpi_scale_trans)  # its place is in inches
        extra = text.get_window_extent().height / figure.dpi + 0.2
        figure.set_figheight(height := figure.get_figheight() + extra)
        figure.set_layout_engine("constrained", rect=(0, extra / height, 1, 1 - extra / height))
