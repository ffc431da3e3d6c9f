"""A line chart with a heading, a legend and axes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rich.segment import Segment

from deploy.results.dashboard.canvas import Canvas, Curve, YAxis, is_known
from deploy.results.dashboard.lines import Line, block, flow, joined, rule, text, width_of, wrapped
from deploy.results.dashboard.marks import Mark, Signs, signs_of
from deploy.results.dashboard.styles import BOLD, DIM
from protocol.text import plain

# The title, the x axis and its labels take three lines.
MIN_HEIGHT, _MIN_WIDTH = 5, 20
_TICK_DIGITS, _FEWEST_LEGEND_LETTERS = 8, 9
_USUAL_MARGIN = 7


class Chart(NamedTuple):
    title: str
    curves: Sequence[Curve]  # where two meet, the later one is seen
    x_range: tuple[float, float]
    x_label: str = "slot"
    marks: Sequence[Mark] = ()
    from_zero: bool = True
    if_empty: str = ""
    is_averaged: bool = True  # where several points would share a column

    def lines(self, width: int, height: int) -> list[Line]:
        if height < MIN_HEIGHT or width < _MIN_WIDTH:
            return block([], width, height)
        if not any(_values(curve) for curve in self.curves if not curve.is_dashed):
            notice = [rule(self.title, width), [], *wrapped(self.if_empty, width, DIM)]
            return block(notice, width, height)
        if not self.is_averaged:
            return self._drawn(width, height)
        merged = [_with_at_most(width - _USUAL_MARGIN, curve) for curve in self.curves]
        return self._replace(curves=merged)._drawn(width, height)

    def _drawn(self, width: int, height: int) -> list[Line]:
        heading = self._heading(width, may_take_a_line=height > MIN_HEIGHT + 1)
        rows = height - len(heading) - 2
        y_axis = self._y_axis(rows)
        labels = self._y_labels(y_axis)
        margin = max(len(self.x_label), *(len(label.text) for label in labels.values()))
        canvas = Canvas(width - margin - 1, self.x_range, y_axis)
        marked, backdrop = signs_of(self.marks, canvas.column_of)
        for curve in self.curves:
            (canvas.add_level if curve.is_dashed else canvas.add_curve)(curve)
        plot = []
        for row, line in enumerate(canvas.lines(backdrop)):
            label, style, _ = labels.get(row, Segment("", DIM))
            plot.append([Segment(f"{label:>{margin}}{'┤' if label else '│'}", style), *line])
        return block([*heading, *plot, *self._x_axis(canvas, margin, marked)], width, height)

    def _heading(self, width: int, may_take_a_line: bool) -> list[Line]:
        letters = max(width // len(self.curves) - 4, _FEWEST_LEGEND_LETTERS)
        keys = [
            [
                Segment("-- " if curve.is_dashed else "━ ", curve.style),
                text(curve.label, DIM, letters),
            ]
            for curve in reversed(self.curves)
            if curve.label and _values(curve)
        ]
        room = width - len(self.title) - 3
        if sum(width_of(key) + 2 for key in keys) - 2 > room and may_take_a_line:
            return [rule(self.title, width), *flow(keys, width, 1, gap=2)]
        return [rule(self.title, width, *flow(keys, room, 1, gap=2))]

    def _y_axis(self, rows: int) -> YAxis:
        """The finest scale on which round values are a whole number of rows apart."""
        values = [value for curve in self.curves for value in _values(curve)]
        low, high = min(*values, 0 if self.from_zero else math.inf), max(values)
        if high - low <= 1e-6 * abs(high):  # a flat line
            low, high = low - abs(low) / 10, high + (abs(high) / 10 or 1)
        axes = []
        fewest_rows = 1 if rows < 6 else max(rows // 10, 2)
        for rows_per_tick in range(fewest_rows, max(min(rows // 2, fewest_rows + 4), 1) + 1):
            step = round_step((high - low) / rows * rows_per_tick)
            while not (axis := YAxis.above(low, step, rows_per_tick, rows)).holds(high):
                step = round_step(1.5 * step)
            axes.append(axis)
        return min(axes, key=lambda axis: axis.row_height)

    def _y_labels(self, axis: YAxis) -> dict[int, Segment]:
        """By row. A curve may hide a level, so that is named here too."""
        labels = {row: Segment(plain(y, _TICK_DIGITS), DIM) for row, y in axis.ticks()}
        for curve in self.curves:
            if curve.is_dashed and curve.points and is_known(level := curve.points[-1][1]):
                labels[axis.dot(level) // 4] = Segment(plain(level), BOLD)
        return labels

    def _x_axis(self, canvas: Canvas, margin: int, marked: Signs) -> list[Line]:
        low, high = self.x_range
        labels_that_fit = max(canvas.columns // (len(plain(high)) + 4), 1)
        span = max(high - low, 1)
        step = max(min(round_step(span / labels_that_fit), round_step(span / 2.5)), 1)
        signs = [("─", DIM)] * canvas.columns
        labels = f"{self.x_label:>{margin}} "
        for number in range(math.ceil(low / step), math.floor(high / step) + 1):
            column, label = canvas.column_of(number * step), f"{number * step:,.0f}"
            start = margin + 1 + min(max(column - len(label) // 2, 0), canvas.columns - len(label))
            if start >= len(labels):
                signs[column] = ("┬", DIM)
                labels = f"{labels:{start}}{label} "
        for column, sign in marked.items():
            signs[column] = sign
        return [[Segment(" " * margin + "└", DIM), *joined(signs)], [Segment(labels, DIM)]]


def round_step(least: float) -> float:
    """The least of 1, 2 and 5 times a power of ten that is not below this."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(digit * power for digit in (1, 2, 5, 10) if digit * power >= least * (1 - 1e-9))


def _with_at_most(columns: int, curve: Curve) -> Curve:
    """Points that would share a column are averaged, but for the first, where learning begins."""
    if curve.is_dashed or len(curve.points) <= columns:
        return curve
    first, *rest = curve.points
    size, points = math.ceil(len(rest) / columns), [first]
    for start in range(0, len(rest), size):
        run = rest[start : start + size]
        known = [y for _, y in run if is_known(y)]
        points.append((run[-1][0], sum(known) / len(known) if known else None))
    return curve._replace(points=points)


def _values(curve: Curve) -> list[float]:
    return [y for _, y in curve.points if is_known(y)]
