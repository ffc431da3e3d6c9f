"""The cell: its power and delay over time, its groups and its events."""

from collections.abc import Iterator

from rich.segment import Segment
from rich.style import Style

from deploy.results.dashboard.canvas import Curve, Points
from deploy.results.dashboard.chart import MIN_HEIGHT, Chart
from deploy.results.dashboard.lines import (
    Column,
    Figure,
    Line,
    beside,
    block,
    figures,
    measured,
    panel_widths,
    rule,
    table,
    text,
)
from deploy.results.dashboard.styles import (
    BAD,
    BOLD,
    CURVES,
    DIM,
    GOOD,
    LEVEL,
    RECENT,
    SO_FAR,
    WARN,
)
from deploy.results.dashboard.views.base import (
    ADJUST_HINTS,
    View,
    charts_beside,
    event_lines,
    figure_columns,
    has_mean_target,
    level,
    mean_delays_ms,
    multiplier_chart,
    multipliers,
    position,
    time_chart,
)
from deploy.results.dashboard.views.hosts import pace_figures
from protocol.figures import WITHIN
from protocol.query import MAX_CHARTED_GROUPS, Query
from protocol.snapshot import GroupRow, Snapshot, Totals
from protocol.summary import GroupResult
from protocol.text import plain

# From this width, the groups and the events stand side by side.
_WIDE = 170
# From this width, three charts do.
_THREE_CHARTS = 120


class CellView(View):
    title = "Cell"
    hints = (*ADJUST_HINTS, ("↑↓", "group"), ("z", "zoom"))

    def query(self, width: int, height: int) -> Query:
        return Query(
            groups=self._cursor.page(max(height // 6, 2)),
            timeline="run",
            first_charted_group=self._cursor.row // MAX_CHARTED_GROUPS * MAX_CHARTED_GROUPS,
        )

    def press(self, key: str, now: Snapshot) -> bool:
        return self._cursor.press(key, now.group_count)

    def chosen_group(self, now: Snapshot) -> int:
        return self._cursor.row

    def lines(self, now: Snapshot, width: int, height: int) -> list[Line]:
        top = figures(_figures(now), width, 2 if height < (22 if now.turnovers else 20) else 3)
        top += [[]] if height > 24 else []
        events_height = max(height // 6, 2)
        if width >= _WIDE:
            widths = panel_widths(width, 2)
            groups = self._groups(now, widths[0])
            rows = max(len(groups), events_height)
            bottom = beside(
                [groups, event_lines("Events", now.events, widths[1], rows)], widths, rows
            )
        else:
            events = event_lines("Events", now.events, width, events_height)
            bottom = self._groups(now, width) + block(events, width, events_height)
        chart_height = height - len(top) - len(bottom)
        if chart_height < MIN_HEIGHT:
            return top + bottom
        return top + _charts(now, width, chart_height) + bottom

    def _groups(self, now: Snapshot, width: int) -> list[Line]:
        groups = now.groups
        names = [text(g.result.name, _colour(g, now), width // 4) for g in groups]
        is_full = now.present == now.ues
        ues = [f"{g.present:,}" + ("" if is_full else f"/{g.result.ues:,}") for g in groups]
        is_retargeted = any(g.targets_ms[1:] and has_mean_target(g.result) for g in groups)
        targets_now = Column("target now", [f"{g.targets_ms[-1][1]:g}" for g in groups], rank=1)
        columns = [
            Column("group", names, is_text=True),
            Column("UEs", ues, rank=3 if is_full else 1),
            Column("targets", list(map(_targets, groups))),
            *figure_columns([g.result for g in groups]).values(),
            *([targets_now] if is_retargeted else []),
            Column("packets/ms", [plain(g.packets_per_ms) for g in groups], rank=2),
            Column("gain dB", [plain(g.mean_db) for g in groups], rank=2),
        ]
        place = self._cursor.place_in(now.query.groups, now.group_count)
        heading = rule("Groups", width, position(now.query.groups, len(groups), now.group_count))
        return [heading, *table(columns, width, place if now.group_count > 1 else None)]


def _colour(group: GroupRow, now: Snapshot) -> Style:
    """That of its curve, for which a narrow legend may have no room."""
    is_charted = len(now.curves) > 1 and any(each.number == group.number for each in now.curves)
    return CURVES[group.number % len(CURVES)] if is_charted else BOLD


def _targets(group: GroupRow) -> Segment:
    return Segment(f"{group.lost:,} lost", BAD) if group.lost else Segment(*_met(group.result, "-"))


def _met(ues: GroupResult, if_unknown: str) -> tuple[str, Style]:
    if not ues.targets:
        return if_unknown, DIM
    return f"{ues.targets_met:,} of {ues.targets:,} met", GOOD if ues.meets_all else WARN


def _figures(now: Snapshot) -> Iterator[Figure]:
    """In a small terminal, those at the end find no room."""
    cell, power_w = now.cell, now.cell.power_mean_w
    yield Figure("targets", *_met(cell, "not yet known" if now.present else "none, with no UE"))
    if not now.slot:
        return
    yield Figure("mean power", f"{measured(power_w)} W per UE")
    if cell.packets_with_budget:
        yield Figure("within budget", f"{WITHIN.text(cell.within_share)} of packets")
    if now.floor_w and power_w >= now.floor_w:
        yield Figure("floor", f"{plain(now.floor_w)} W, power at {power_w / now.floor_w:.2f}×")
    elif floor_w := now.present_floor_w:
        yield Figure("floor now" if len(now.floors_w) > 1 else "floor", f"{plain(floor_w)} W")
    if cell.packets_dropped:
        yield Figure("dropped", f"{cell.packets_dropped:,.0f} packets, {cell.loss_share:.2%}", WARN)
    if now.capacity_share is not None:
        share = now.capacity_share
        yield Figure("load", f"{plain(100 * share, 2)}% of capacity", BOLD if share < 1 else BAD)
    yield from pace_figures(now)
    if cell.transmissions_failed:
        yield Figure("failed", f"{cell.transmissions_failed / cell.slots_won:.1%} of those sent")
    if cell.power_signalling_w:
        yield Figure("reports", f"{plain(cell.power_signalling_w)} W of the power")
    yield Figure("carried", f"{plain(cell.fragments_sent / now.slot)} fragments a slot")
    if now.no_floor_reason and not any(floor_w for _, floor_w in now.floors_w):
        yield Figure("no floor,", f"since {now.no_floor_reason}", DIM)


def _floor_points(now: Snapshot) -> Points:
    """It steps at each change, and has a gap while any UE is lost or the cell is empty."""
    if not now.timeline:
        return []
    floors_w = dict(now.floors_w)
    is_whole = {point.slot: not point.lost for point in now.timeline}
    points, floor_w, has_all = [], None, True
    for slot in sorted(floors_w.keys() | is_whole.keys()):
        floor_w, has_all = floors_w.get(slot, floor_w), is_whole.get(slot, has_all)
        if slot >= now.timeline[0].slot:
            points.append((slot, floor_w if has_all and floor_w else None))
    return points


def _charts(now: Snapshot, width: int, height: int) -> list[Line]:
    """Once UEs have joined or left, the multipliers show how the others respond."""
    power, delay, half = _power_chart(now), _delay_chart(now), height // 2
    if not now.turnovers or (width < _THREE_CHARTS and half < MIN_HEIGHT):
        return charts_beside([power, delay], width, height)
    multiplier = _multiplier_chart(now)
    if width >= _THREE_CHARTS:
        return charts_beside([power, delay, multiplier], width, height)
    widths = panel_widths(width, 2)
    right = delay.lines(widths[1], half) + multiplier.lines(widths[1], height - half)
    return beside([power.lines(widths[0], height), right], widths, height)


def _power_chart(now: Snapshot) -> Chart:
    def recent(before: Totals, after: Totals) -> tuple[int, float | None]:
        slots = after.slots_present - before.slots_present
        return after.slot, (after.cell_energy - before.cell_energy) / slots if slots > 0 else None

    recent_w = list(map(recent, now.timeline, now.timeline[1:]))
    means_w = [(t.slot, t.cell_energy / t.slots_present) for t in now.timeline if t.slots_present]
    curves = [
        Curve("floor", _floor_points(now), LEVEL, is_dashed=True),
        Curve("recent", recent_w, RECENT),
        Curve("so far", means_w, SO_FAR),
    ]
    return time_chart(now, "Power, W per UE", curves, from_zero=False)


def _delay_chart(now: Snapshot) -> Chart:
    label = "target" if has_mean_target(now.cell) else "budget"
    curves = [
        level(now, "" if number else label, targets_ms)
        for number, targets_ms in enumerate(dict.fromkeys(g.targets_ms for g in now.curves))
    ]
    for group in reversed(now.curves):
        recent_ms, so_far_ms = mean_delays_ms(group.history)
        if len(now.curves) == 1:
            curves += [Curve("recent", recent_ms, RECENT), Curve("so far", so_far_ms, SO_FAR)]
        else:
            curves.append(Curve(group.name, recent_ms, CURVES[group.number % len(CURVES)]))
    return time_chart(now, "Delay, ms", curves)


def _multiplier_chart(now: Snapshot) -> Chart:
    """Its curves have the colours of the groups' delays, whose legend serves for both."""
    curves = [
        Curve("", multipliers(group.history), CURVES[group.number % len(CURVES)])
        for group in reversed(now.curves)
    ]
    return multiplier_chart(now, "Multiplier, mean of settled UEs", curves)._replace(
        from_zero=False
    )
