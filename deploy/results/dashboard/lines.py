"""Lays out lines of rich's segments. Its tables and layouts take ten times as long to draw.

No text passes through markup, and a user's text comes in through `text`.
"""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style

from deploy.results.dashboard.styles import ACCENT, BOLD, DIM, SELECTED, TITLE
from protocol.text import plain, printable

Line = list[Segment]
PANEL_GAP = 2
# The room for the line numbers of a step.
STEP_MARGIN = 7
_FIGURE_GAP, _WIDEST_COLUMN_GAP = 3, 4


def text(words: str, style: Style | None = None, most: int | None = None) -> Segment:
    """Text of over `most` cells loses its middle, since names often differ only at the end."""
    words = printable(words)
    if most is not None and cell_len(words) > most:
        start = set_cell_size(words, max(most - 1, 0) // 2)
        end = set_cell_size(words[::-1], max(most, 0) // 2)[::-1]
        words = f"{start}…{end}"
    return Segment(words, style)


def joined(pieces: Iterable[tuple[str, Style | None]]) -> Line:
    """Neighbours of one style become one segment."""
    runs = groupby(pieces, key=lambda piece: piece[1])
    return [Segment("".join(words for words, _ in run), style) for style, run in runs]


def measured(value: float | None) -> str:
    """Three digits, with their trailing zeros, so that a column lines up and holds still."""
    return plain(value, has_zeros=True)


def width_of(line: Line) -> int:
    return Segment.get_line_length(line)


def block(lines: Sequence[Line], width: int, height: int) -> list[Line]:
    """Exactly this size."""
    rows = [*lines[:height], *[Line()] * (height - len(lines))]
    return [Segment.adjust_line_length(line, max(width, 0)) for line in rows]


def panel_widths(width: int, panels: int) -> list[int]:
    room = width - PANEL_GAP * (panels - 1)
    return [room * (n + 1) // panels - room * n // panels for n in range(panels)]


def beside(panels: Sequence[Sequence[Line]], widths: Sequence[int], height: int) -> list[Line]:
    blocks = [block(panel, width, height) for panel, width in zip(panels, widths, strict=True)]
    gap = Segment(" " * PANEL_GAP)
    return [[s for part in parts for s in (gap, *part)][1:] for parts in zip(*blocks, strict=True)]


def apart(left: Line, right: Line, width: int) -> Line:
    return [*left, Segment(" " * max(width - width_of(left) - width_of(right), 1)), *right]


def rule(title: str, width: int, note: Line | None = None) -> Line:
    """A heading. The note stands at its right end, if there is room."""
    left = [text(title, TITLE, width), Segment(" ")]
    right = [Segment(" "), *note] if note else []
    if width_of(left) + width_of(right) > width:
        right = []
    return [*left, Segment("─" * (width - width_of(left) - width_of(right)), DIM), *right]


def wrapped(words: str, width: int, style: Style | None = None) -> list[Line]:
    words = printable(words)
    letters = width if cell_len(words) <= len(words) else width // 2  # some take two cells
    return [[Segment(line, style)] for line in textwrap.wrap(words, max(letters, 1))]


def numbered(numbers: str, words: str, width: int, style: Style | None = None) -> list[Line]:
    """A step of one of the paper's algorithms, after its line numbers in the listing."""
    return [
        [Segment(f"{'' if place else numbers:>{STEP_MARGIN - 2}}  ", ACCENT), *line]
        for place, line in enumerate(wrapped(words, width - STEP_MARGIN, style))
    ]


class Figure(NamedTuple):
    label: str
    value: str
    style: Style = BOLD

    def line(self) -> Line:
        return [text(f"{self.label} ", DIM), text(self.value, self.style)]


def flow(items: Iterable[Line], width: int, max_lines: int, gap: int = _FIGURE_GAP) -> list[Line]:
    """Items side by side, line after line. One that finds no room is left out whole."""
    lines: list[Line] = []
    for item in items:
        if lines and width_of(lines[-1]) + gap + width_of(item) <= width:
            lines[-1] += [Segment(" " * gap), *item]
        elif len(lines) < max_lines and width_of(item) <= width:
            lines.append(list(item))
    return lines


def figures(items: Iterable[Figure], width: int, max_lines: int) -> list[Line]:
    return flow(map(Figure.line, items), width, max_lines)


class Column(NamedTuple):
    """In a narrow table, the columns with the highest `rank` are left out first."""

    header: str
    cells: Sequence[str | Segment]
    rank: int = 0
    is_text: bool = False

    def segments(self) -> list[Segment]:
        cells = [text(cell) if isinstance(cell, str) else cell for cell in self.cells]
        return [text(self.header, DIM), *cells]

    @property
    def width(self) -> int:
        return max(segment.cell_length for segment in self.segments())


def table_width(columns: Sequence[Column], gap: int = 2) -> int:
    """With one cell before the first column, for the mark of a selected row."""
    return 1 + sum(column.width for column in columns) + gap * (len(columns) - 1)


def table(columns: Sequence[Column], width: int, selected: int | None = None) -> list[Line]:
    """The header, and then the rows."""
    shown = [(column, column.width) for column in columns]

    def gap() -> int:
        return (width - 1 - sum(size for _, size in shown)) // max(len(shown) - 1, 1)

    while gap() < 2 and (highest := max(column.rank for column, _ in shown)):
        shown = [(column, size) for column, size in shown if column.rank < highest]
    space = " " * min(max(gap(), 1), _WIDEST_COLUMN_GAP)
    lines = [[Segment(" ")] for _ in range(len(columns[0].cells) + 1)]
    for column, size in shown:
        for line, cell in zip(lines, column.segments(), strict=True):
            padding = " " * (size - cell.cell_length)
            before, after = ("", padding) if column.is_text else (padding, "")
            line += [Segment(before), cell, Segment(after + space)]
    if selected is not None and 0 <= selected < len(lines) - 1:
        row = "".join(segment.text for segment in lines[selected + 1][1:])
        lines[selected + 1] = [Segment(f"▸{row}", SELECTED)]
    return lines
