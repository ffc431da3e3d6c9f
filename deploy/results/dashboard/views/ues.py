"""The UEs, as a table that scrolls, sorts and filters. Enter opens one of them."""

from collections.abc import Sequence

import numpy as np
from rich.segment import Segment

from deploy.results.dashboard.lines import Column, Line, measured, rule, table, table_width, text
from deploy.results.dashboard.styles import ACCENT, CURVES, DIM, WARN
from deploy.results.dashboard.views.base import (
    ADJUST_HINTS,
    Hints,
    View,
    figure_columns,
    mean_delays_ms,
    position,
)
from deploy.results.dashboard.views.one_ue import one_ue, status_of
from protocol.arrays import Floats
from protocol.query import MAX_FILTER_LENGTH, SORT_KEYS, Query
from protocol.scenario import in_force
from protocol.snapshot import Snapshot, UeRow
from protocol.text import plain

# With this many lines to spare, the chosen UE is shown below the table.
_PANEL_HEIGHT = 13
_SHORTEST_SPARKLINE, _LONGEST_SPARKLINE = 14, 48
_BARS = "▁▂▃▄▅▆▇█"


class UesView(View):
    title = "UEs"

    def __init__(self) -> None:
        super().__init__()
        self._sort, self._is_reversed = SORT_KEYS[0], False
        self._filter = ""
        self._opened: int | None = None
        self._in_panel: int | None = None
        self._may_explain = True

    def query(self, width: int, height: int) -> Query:
        if self._opened is not None:
            return Query(opened_ue=self._opened)
        return Query(
            ues=self._cursor.page(height - 2),
            sort=self._sort,
            is_reversed=self._is_reversed,
            filter=self._filter,
            with_histories=width > 110,
            opened_ue=self._in_panel,
        )

    def press(self, key: str, now: Snapshot) -> bool:
        if self.is_typing:
            return self._type(key)
        if key == "d":
            self._may_explain = not self._may_explain
            return True
        if self._opened is not None:
            return self._press_in_opened(key, self._opened, now.ues)
        match key:
            case "Enter" if row := self._chosen_row(now):
                self._opened = row.result.id
            case "s" | "S":
                step = 1 if key == "s" else -1
                self._sort = SORT_KEYS[(SORT_KEYS.index(self._sort) + step) % len(SORT_KEYS)]
                self._is_reversed, self._cursor.row = False, 0
            case "r":
                self._is_reversed, self._cursor.row = not self._is_reversed, 0
            case "/":
                self.is_typing = True
            case "Esc":
                self._filter = ""
            case _:
                return self._cursor.press(key, now.matching_ues)
        return True

    def _type(self, key: str) -> bool:
        """Every key is the filter's, so that a `q` in a name does not end the run."""
        match key:
            case "Enter":
                self.is_typing = False
            case "Esc":
                self._filter, self.is_typing = "", False
            case "Backspace":
                self._filter = self._filter[:-1]
            case _ if key == "Space" or len(key) == 1:
                self._filter = (self._filter + key.replace("Space", " "))[:MAX_FILTER_LENGTH]
        self._cursor.row = 0
        return True

    def _press_in_opened(self, key: str, ue: int, ues: int) -> bool:
        steps = {"Up": -1, "k": -1, "Down": 1, "j": 1}
        if key in steps:
            self._opened = (ue + steps[key]) % ues
        elif key in ("Esc", "Enter"):
            self._opened = None
        return self._opened != ue

    @property
    def hints(self) -> Hints:
        if self.is_typing:
            return [("Enter", "keep"), ("Esc", "clear")]
        if self._opened is not None:
            return [("Esc", "back"), ("↑↓", "UE"), ("d", "decision"), *ADJUST_HINTS]
        return [("Enter", "open"), ("s", "sort"), ("/", "filter"), ("r", "reverse"), ("↑↓", "move")]

    def chosen_group(self, now: Snapshot) -> int | None:
        row = self._chosen_row(now) or (now.opened.row if now.opened else None)
        return row.group_number if row else None

    def _chosen_row(self, now: Snapshot) -> UeRow | None:
        place = self._cursor.place_in(now.query.ues, now.matching_ues)
        return now.rows[place] if 0 <= place < len(now.rows) else None

    def lines(self, now: Snapshot, width: int, height: int) -> list[Line]:
        if self._opened is not None:
            return one_ue(now, width, height, self._may_explain)
        if now.query.ues.count:
            self._cursor.stay_within(now.matching_ues)
        place = self._cursor.place_in(now.query.ues, now.matching_ues)
        lines = [self._heading(now, width), *table(self._columns(now, width), width, place)]
        if now.query.filter and not now.rows:
            lines.append([Segment(" No UE fits this filter. Esc clears it.", DIM)])
        chosen, spare_height = self._chosen_row(now), height - len(lines) - 1
        self._in_panel = chosen.result.id if chosen and spare_height >= _PANEL_HEIGHT else None
        if self._in_panel is not None:
            lines += [[], *one_ue(now, width, spare_height, self._may_explain)]
        return lines

    def _heading(self, now: Snapshot, width: int) -> Line:
        title = f"UEs by {self._sort}" + (", reversed" if self._is_reversed else "")
        note = position(now.query.ues, len(now.rows), now.matching_ues)
        if self._filter or self.is_typing:
            typed = self._filter[-(width // 5) :] + ("█" if self.is_typing else "")
            title = "UEs" if width < 80 else title
            count = note or [Segment(f"{len(now.rows):,} of {now.ues:,}", DIM)]
            note = [text(f"/{typed}  ", WARN), *count]
        return rule(title, width, note)

    def _columns(self, now: Snapshot, width: int) -> list[Column]:
        rows, results = now.rows, [row.result for row in now.rows]
        credits_s = [row.credit_ms / 1e3 if row.result.packets_arrived else None for row in rows]
        shares = [
            f"{measured(100 * ue.slots_won / ue.slots_present)}%" if ue.slots_present else "-"
            for ue in results
        ]
        columns = {
            "id": Column("UE", [str(ue.id) for ue in results]),
            "group": Column("group", [text(ue.group, DIM, width // 5) for ue in results], 2, True),
            "status": Column("status", list(map(status_of, rows)), is_text=True),
            **figure_columns(results, self._sort),
            "queue": Column("queue", [plain(row.queue) for row in rows], 3),
            "multiplier": Column("multiplier", [measured(row.multiplier) for row in rows], 4),
            "credit": Column("credit s", list(map(measured, credits_s)), 6),
            "share": Column("share", shares, 7),
            "state": Column("state", [plain(row.state) for row in rows], 5),
            "bid": Column("bid", [plain(row.bid) for row in rows], 5),
        }
        sorted_by = columns[self._sort]
        arrow = "▴" if self._is_reversed != (self._sort == "id") else "▾"
        columns[self._sort] = sorted_by._replace(header=arrow + sorted_by.header, rank=0)
        shown = list(columns.values())
        return shown + _sparklines(rows, (width - table_width(shown)) // 2 - 2)


def _sparklines(rows: Sequence[UeRow], room: int) -> list[Column]:
    if room < _SHORTEST_SPARKLINE or not any(row.history[1:] for row in rows):
        return []
    length, delays, multipliers = min(room, _LONGEST_SPARKLINE), [], []
    for row in rows:
        delays_ms = np.array([delay_ms or 0 for _, delay_ms in mean_delays_ms(row.history)[0]])
        targets_ms = [in_force(row.targets_ms, point.slot) for point in row.history[1:]]
        values = np.array([point.multiplier for point in row.history[1:]])
        blanks = np.where(np.isnan(values), np.nan, 0)  # where the UE gave no sample
        # Half height is the target.
        delays.append(Segment(_drawn(delays_ms / 2 / targets_ms + blanks, length), ACCENT))
        shares = _log_shares(values) + blanks
        multipliers.append(Segment(_drawn(shares, length), CURVES[1]))
    return [
        Column("delay".ljust(length), delays, 9, True),
        Column("multiplier".ljust(length), multipliers, 9, True),
    ]


def _log_shares(values: Floats) -> Floats:
    """Heights on a log scale. The lowest bar is kept for 0."""
    shares, lowest_bar = np.zeros(len(values)), 1 / len(_BARS)
    if len(logs := np.log(values[values > 0])):
        shares[values > 0] = np.interp(logs, (logs.min(), logs.max() + 1e-9), (lowest_bar, 1))
    return shares


def _drawn(shares: Floats, length: int) -> str:
    """Bars from 0 to 1, and a blank for NaN. Neighbours are averaged if there are too many."""
    count = min(length, len(shares))
    starts = len(shares) * np.arange(count) // count
    means = np.add.reduceat(shares, starts) / np.diff(starts, append=len(shares))
    levels = np.nan_to_num(np.clip(means * len(_BARS), 0, len(_BARS) - 1), nan=-1).astype(int)
    return "".join(f"{_BARS} "[level] * (length // count) for level in levels)
