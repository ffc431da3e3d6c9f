"""A study's figure: a PDF for one column of an IEEE paper, and a wider PNG with the notes."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deploy.results import plotting
from deploy.results.own_files import StudyFolder
from protocol.text import printable

COLUMN_INCHES, MAX_HEIGHT_INCHES, FONT_POINTS = 3.5, 8.5, 8
# About so many characters fit across a column.
COLUMN_CHARACTERS = 64
_PNG_INCHES, _PNG_DPI, _MAX_NOTE_LINES = 6.0, 160, 30
_FOR_PRINT: dict[Any, Any] = {
    "pdf.fonttype": 42,  # TrueType. IEEE refuses the default, Type 3
    "font.family": ["STIXGeneral", "DejaVu Sans"],  # both come with matplotlib
    **dict.fromkeys(
        ("font.size", "axes.titlesize", "figure.titlesize", "legend.fontsize"), FONT_POINTS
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
COLOURS = ("#000000", "#2a7fc1", "#e69f00", "#8c1d54", "#5bbf9a")
DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (2, 1, 2, 3)))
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
    """A user's name may be long at either end, as a path or with options."""
    text, half = printable(text), characters // 2
    return text if len(text) <= characters else f"{text[: half - 1]}…{text[-half:]}"


def add_legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """Above the panels, where it hides no data, in as many columns as fit."""
    if entries:
        handles, labels = zip(*entries, strict=True)
        columns = max(COLUMN_CHARACTERS // (max(map(len, labels)) + 8), 1)
        figure.legend(handles, labels, loc="outside upper center", ncols=columns)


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
        figure = Figure(figsize=size, layout="constrained")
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
        extra = 0.135 * len(lines) + 0.15
        figure.set_figheight(height := figure.get_figheight() + extra)
        figure.set_layout_engine("constrained", rect=(0, extra / height, 1, 1 - extra / height))
        figure.text(0.01, 0.05 / height, "\n".join(lines), color="#7a4b00", va="bottom")
