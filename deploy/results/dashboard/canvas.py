"""Draws curves in Braille signs, which have 2 by 4 dots to a character."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeGuard

from rich.style import Style

from deploy.results.dashboard.lines import Line, joined

Points = Sequence[tuple[float, float | None]]  # None is a gap
_BRAILLE = 0x2800
_DOT_BITS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))  # [row][column]


class Curve(NamedTuple):
    """A dashed one is a level, such as a target, whose every value holds until the next point."""

    label: str
    points: Points
    style: Style
    is_dashed: bool = False


def is_known(value: float | None) -> TypeGuard[float]:
    return value is not None and abs(value) < 1e100


class YAxis(NamedTuple):
    """Rows and dots count from the top. The middle of the last row is `lowest` rows above 0."""

    rows: int
    rows_per_tick: int
    row_height: float
    lowest: int

    @classmethod
    def above(cls, low: float, step: float, rows_per_tick: int, rows: int) -> "YAxis":
        row_height = step / rows_per_tick
        return cls(rows, rows_per_tick, row_height, round(low / row_height))

    def holds(self, y: float) -> bool:
        return y / self.row_height < self.lowest + self.rows - 0.5

    def dot(self, y: float) -> int:
        rows_from_top = self.lowest + self.rows - 0.5 - y / self.row_height
        return min(math.floor(4 * rows_from_top + 1e-6), 4 * self.rows - 1)

    def ticks(self) -> list[tuple[int, float]]:
        """Each row that has one, and its value."""
        heights = reversed(range(self.lowest, self.lowest + self.rows))
        return [
            (row, height * self.row_height)
            for row, height in enumerate(heights)
            if height % self.rows_per_tick == 0
        ]


class Canvas:
    """A character has the colour of the last curve that passes through it."""

    def __init__(self, columns: int, x_range: tuple[float, float], y_axis: YAxis) -> None:
        self.columns, self._x_range, self._y_axis = max(columns, 1), x_range, y_axis
        self._cells: dict[tuple[int, int], tuple[int, Style]] = {}

    def _dot_x(self, x: float) -> int:
        low, high = self._x_range
        share = min(max((x - low) / (high - low or 1), 0), 1)
        return round(share * (2 * self.columns - 1))

    def column_of(self, x: float) -> int:
        return self._dot_x(x) // 2

    def _set(self, x: int, y: int, curve: Curve) -> None:
        bits, _ = self._cells.get((y // 4, x // 2), (0, None))
        self._cells[y // 4, x // 2] = bits | _DOT_BITS[y % 4][x % 2], curve.style

    def add_curve(self, curve: Curve) -> None:
        dots = [
            (self._dot_x(x), self._y_axis.dot(y)) if is_known(y) else None for x, y in curve.points
        ]
        for before, dot in pairwise([None, *dots]):
            if dot:
                (x0, y0), (x1, y1) = before or dot, dot
                steps = max(abs(x1 - x0), abs(y1 - y0), 1)
                for n in range(1, steps + 1):
                    x, y = x0 + (x1 - x0) * n / steps, y0 + (y1 - y0) * n / steps
                    self._set(round(x), round(y), curve)

    def add_level(self, curve: Curve) -> None:
        for (start, y), (end, _) in pairwise([*curve.points, (self._x_range[1], None)]):
            if is_known(y):
                for x in range(self._dot_x(start), self._dot_x(end) + 1):
                    if x % 4 < 2:
                        self._set(x, self._y_axis.dot(y), curve)

    def lines(self, backdrop: Mapping[int, tuple[str, Style]]) -> list[Line]:
        """`backdrop` has the sign that fills some columns behind the curves."""
        empty: list[tuple[str, Style | None]] = [
            backdrop.get(column, (" ", None)) for column in range(self.columns)
        ]
        rows = [list(empty) for _ in range(self._y_axis.rows)]
        for (row, column), (bits, style) in self._cells.items():
            rows[row][column] = (chr(_BRAILLE + bits), style)
        return list(map(joined, rows))
