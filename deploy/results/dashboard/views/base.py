"""What every view offers, and the parts that several of them show."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, ClassVar

from rich.segment import Segment

from deploy.results.dashboard.canvas import Curve, Points, is_known
from deploy.results.dashboard.chart import Chart
from deploy.results.dashboard.lines import (
    Column,
    Line,
    beside,
    panel_widths,
    rule,
    width_of,
    wrapped,
)
from deploy.results.dashboard.marks import marks_of
from deploy.results.dashboard.styles import BAD, CHANGE, DIM, LEVEL, WARN
from protocol.figures import Figure, Figures, Place, shown_in
from protocol.query import MAX_ROWS, Page, Query
from protocol.snapshot import Event, Point, Snapshot, Totals
from protocol.text import plain

Hints = Sequence[tuple[str, str]]  # keys, each with what it does
_EVENT_STYLES = dict.fromkeys(("lost", "failed", "refused", "warning"), BAD)
_EVENT_STYLES |= {"changed": CHANGE, "paused": WARN}
ADJUST_HINTS = (("L/l", "load"), ("C/c", "gain"), ("U/u", "UEs"))


# In a narrow table, the columns of the highest rank are left out first.
_RANKS = {"loss_share": 1, "budget_ms": 1, "within_target": 3}


class View(ABC):
    """A snapshot may still be the answer to another view's query, and lack this one's parts."""

    title: ClassVar[str]
    # Whether every key is text for it.
    is_typing = False

    def __init__(self) -> None:
        self._cursor = Cursor()

    @abstractmethod
    def query(self, width: int, height: int) -> Query: ...

    @abstractmethod
    def lines(self, now: Snapshot, width: int, height: int) -> list[Line]: ...

    def press(self, key: str, now: Snapshot) -> bool:
        """Gives whether the key was this view's."""
        return False

    @property
    @abstractmethod
    def hints(self) -> Hints: ...

    def chosen_group(self, now: Snapshot) -> int | None:
        """The one whose load, channel or UEs a key would change."""
        return None


class Cursor:
    """The chosen row of a table that scrolls."""

    def __init__(self) -> None:
        self.row = 0
        self._page = Page()

    def page(self, rows_shown: int) -> Page:
        """It scrolls no further than it must."""
        count = min(max(rows_shown, 1), MAX_ROWS)
        first = min(max(self._page.first, self.row - count + 1), self.row)
        self._page = Page(first, count)
        return self._page

    def press(self, key: str, rows: int) -> bool:
        page = self._page.count
        moves = {"Up": -1, "Down": 1, "PgUp": -page, "PgDn": page, "Home": -rows, "End": rows}
        moves |= {"k": -1, "j": 1}
        self.row += moves.get(key, 0)
        self.stay_within(rows)
        return key in moves

    def scroll(self, key: str, rows: int) -> bool:
        """For a table with no chosen row, where every key moves the page."""
        is_move = self.press(key, max(rows - self._page.count, 0) + 1)
        self._page = Page(self.row, self._page.count)
        return is_move

    def stay_within(self, rows: int) -> None:
        self.row = max(min(self.row, rows - 1), 0)

    def place_in(self, page: Page, rows: int) -> int:
        """Among the rows that were sent for this page."""
        return self.row - page.of(rows).start


def position(page: Page, shown: int, rows: int) -> Line:
    """Such as "21-40 of 1,000", and nothing if all are shown."""
    first = page.of(rows).start
    return [Segment(f"{first + 1:,}-{first + shown:,} of {rows:,}", DIM)] if shown < rows else []


def figure_columns(results: Sequence[Figures[float, Any]], sort: str = "") -> dict[str, Column]:
    """By label. The figure that the rows are sorted by is always among them."""
    shown = shown_in(Place.DASHBOARD, results)

    def column(figure: Figure) -> Column:
        cells = [figure.text(figure.of(result), is_live=True) for result in results]
        return Column(figure.heading, cells, rank=_RANKS.get(figure.name, 0))

    return {f.label: column(f) for f in shown_in(Place.DASHBOARD) if f in shown or f.label == sort}


def has_mean_target(result: Figures[float, Any]) -> bool:
    return not math.isnan(result.delay_target_ms)


def per_slot(now: Snapshot, total: Callable[[Totals], float]) -> Points:
    """How fast a total grew, from each point of the timeline to the next."""
    return [
        (after.slot, (total(after) - total(before)) / (after.slot - before.slot))
        for before, after in pairwise(now.timeline)
        if after.slot > before.slot
    ]


def mean_delays_ms(history: Sequence[Point]) -> tuple[Points, Points]:
    """At each point but the first: the mean since the point before, and the mean so far."""

    def mean(after: Point, before: Point) -> tuple[int, float | None]:
        packets = after.packets - before.packets
        return after.slot, (after.delay_ms - before.delay_ms) / packets if packets > 0 else None

    return list(map(mean, history[1:], history)), [mean(p, Point(0, 0, 0, 0)) for p in history[1:]]


def time_chart(now: Snapshot, title: str, curves: Sequence[Curve], from_zero: bool = True) -> Chart:
    start = now.timeline[0].slot if now.timeline else 0
    has_samples = len(now.timeline) > 1 or (now.opened and now.opened.row.history[1:])
    reason = "No packet has been reported." if has_samples else "It begins with the first samples."
    notice = reason if now.query.timeline or now.opened else ""  # or else they are on their way
    return Chart(title, curves, (start, now.slot), "slot", marks_of(now), from_zero, notice)


def level(now: Snapshot, label: str, steps: Points) -> Curve:
    """A value that has ended before the chart begins is left out, or it would stretch the axis."""
    start = now.timeline[0].slot if now.timeline else 0
    begun = sum(slot <= start for slot, _ in steps)
    return Curve(label, steps[max(begun - 1, 0) :], LEVEL, is_dashed=True)


def multiplier_chart(now: Snapshot, title: str, curves: Sequence[Curve]) -> Chart:
    known = [y for curve in curves for _, y in curve.points if is_known(y)]
    if known and not any(known):
        return Chart(title, [], (0, 1), if_empty="It has been 0 in every sample.")
    return time_chart(now, title, curves)


def multipliers(history: Sequence[Point]) -> Points:
    return [(point.slot, point.multiplier) for point in history[1:]]


def charts_beside(charts: Sequence[Chart], width: int, height: int) -> list[Line]:
    widths = panel_widths(width, len(charts))
    panels = [chart.lines(own, height) for chart, own in zip(charts, widths, strict=True)]
    return beside(panels, widths, height)


def event_lines(title: str, events: Sequence[Event], width: int, height: int) -> list[Line]:
    """The latest that fit, and the beginning of the last one if that alone is too long."""
    lines: list[Line] = []
    slot_letters = len(f"{max((event.slot for event in events), default=0):,}")
    for event in reversed(events):
        stamp = [Segment(f" slot {event.slot:>{slot_letters},}  ", DIM)]
        if width > 100:
            stamp.insert(0, Segment(f" {plain(round(event.time_s)):>5} s ", DIM))
        indent = width_of(stamp)
        parts = wrapped(event.text, width - indent - 1, _EVENT_STYLES.get(event.kind)) or [[]]
        if len(lines) + len(parts) >= height:
            if lines:
                break
            parts = parts[: max(height - 1, 1)]
            parts[-1].append(Segment("…"))
        lines[:0] = [stamp + parts[0], *([Segment(" " * indent), *part] for part in parts[1:])]
    return [rule(title, width), *lines]
