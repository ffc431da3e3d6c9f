"""One UE: its bids, its value function, its multiplier, its delays and its credit."""

import math
from collections.abc import Iterable, Iterator

from rich.segment import Segment

from deploy.results.dashboard.canvas import Curve
from deploy.results.dashboard.chart import MIN_HEIGHT, Chart
from deploy.results.dashboard.lines import (
    PANEL_GAP,
    Figure,
    Line,
    beside,
    figures,
    panel_widths,
    rule,
)
from deploy.results.dashboard.styles import BAD, CURVES, DIM, GOOD, LEVEL, RECENT, SO_FAR, WARN
from deploy.results.dashboard.views.base import (
    charts_beside,
    has_mean_target,
    level,
    mean_delays_ms,
    multiplier_chart,
    multipliers,
    time_chart,
)
from deploy.results.dashboard.views.bid_map import bid_map
from deploy.results.dashboard.views.decision import decision_lines, decision_title
from deploy.results.dashboard.views.value_chart import value_chart
from protocol.delays import DELAY_QUANTILES
from protocol.figures import WITHIN, Place, shown_in
from protocol.messages import Counters
from protocol.snapshot import OpenedUe, Snapshot, UeRow
from protocol.summary import UeResult
from protocol.text import plain

_STATUS_STYLES = {"met": GOOD, "lost": BAD, "unknown": DIM, "absent": DIM}
_SHOWN_FIRST = ("delay_target_ms", "delay_mean_ms", "budget_ms", "within_target", "within_share")
# From this width there is room for the distribution of delays.
_WIDE = 110
_CHART_WIDTH, _MIN_CHART_WIDTH, _USUAL_STATES = 34, 26, 8
# From the first of these heights there is room for a decision, and from the second for more.
_DECISION_HEIGHT, _FIGURES_HEIGHT = 16, 25


def status_of(row: UeRow) -> Segment:
    status = "-" if row.status == "unknown" else row.status
    return Segment(status, _STATUS_STYLES.get(row.status, WARN))


def one_ue(now: Snapshot, width: int, height: int, may_explain: bool = True) -> list[Line]:
    """While the cell is paused, the slot's decision comes first, and the charts have the rest."""
    if not (ue := now.opened):
        return []
    title = f"UE {ue.row.result.id} of group {ue.row.result.group}, running {ue.row.result.learner}"
    top = [rule(title, width), *figures(_figures(now, ue), width, 2 if height < 24 else 3)]
    top += [[]] if height > 24 else []
    is_explained = may_explain and now.is_paused_by_user and height >= _DECISION_HEIGHT
    if not (is_explained and (heading := decision_title(now, ue))):
        return top + _charts(now, ue, value_chart(ue), width, height - len(top))
    if height < _FIGURES_HEIGHT:
        return [rule(f"{heading}: {title}", width), *decision_lines(now, ue, width, height - 1)]
    top += [rule(heading, width), *decision_lines(now, ue, width, height - len(top) - 1), []]
    room = height - len(top)
    return top + (_charts(now, ue, None, width, room) if room > MIN_HEIGHT else [])


def _charts(now: Snapshot, ue: OpenedUe, values: Chart | None, width: int, room: int) -> list[Line]:
    """The map of bids comes first, and then as many of the charts as fit."""
    charts = [_multiplier_chart(now, ue), _delay_chart(now, ue), *_credit_charts(now, ue)]
    if values:
        charts.insert(0, values)
    (first, *others), halves = charts, panel_widths(width, 2)
    # The map has a heading, an axis, and the same number of lines for each state.
    states = min(len(now.states_db), max(room // 2, _USUAL_STATES))
    map_height = 2 + states * max(room // 2 // states, 1)
    if room - map_height > MIN_HEIGHT:
        upper = [bid_map(now, ue, halves[0], map_height), first.lines(halves[1], map_height)]
        others += [_distribution_chart(now, ue)] if width >= _WIDE else []
        lower = charts_beside(others[: width // _MIN_CHART_WIDTH], width, room - map_height)
        return beside(upper, halves, map_height) + lower
    if width >= _WIDE:
        map_width, *_ = panel_widths(width, 3)
        widths = [map_width, width - map_width - PANEL_GAP]
        right = charts_beside(charts[: widths[1] // _CHART_WIDTH], widths[1], room)
    else:
        widths, half = halves, max(room // 2, min(room, MIN_HEIGHT))
        right = first.lines(widths[1], half) + others[0].lines(widths[1], room - half)
    return beside([bid_map(now, ue, widths[0], room), right], widths, room)


def _figures(now: Snapshot, ue: OpenedUe) -> Iterator[Figure]:
    """Those that the UE has just told take the place of those of its last sample."""
    row, result, status = ue.row, ue.row.result, status_of(ue.row)
    yield Figure("status", status.text, status.style or DIM)
    told = ue.outcome.counters if ue.outcome else None
    yield from _delay_figures(now, result, told)
    yield from _budget_figures(result, told)
    if told:
        yield Figure("queue", f"{told.fragments_queued:,}")
    if row.targets_ms[1:] and has_mean_target(result):
        yield Figure("target now", f"{plain(row.targets_ms[-1][1], 6)} ms")
    if row.state is not None:
        yield Figure("state", str(row.state))
        yield Figure("bid", str(row.bid))
    if ue.price_w is not None:
        yield Figure("price", f"{plain(ue.price_w)} W a fragment")
    if told:
        yield Figure("multiplier", plain(told.multiplier))
    for figure in shown_in(Place.DASHBOARD, [result]):
        if figure.name not in _SHOWN_FIRST:
            value = figure.text(figure.of(result), is_live=True)
            yield Figure(figure.label, f"{value} {figure.unit.strip('%')}".strip())
    if ue.outcome and len(quantiles := ue.outcome.delay_quantiles) == len(DELAY_QUANTILES):
        for percent in (50, 95, 99):
            delay_slots = quantiles[DELAY_QUANTILES.index(10 * percent)]
            yield Figure(f"p{percent}", f"{plain(delay_slots * now.slot_ms)} ms")


def _delay_figures(now: Snapshot, result: UeResult, told: Counters | None) -> Iterator[Figure]:
    mean_ms, target_ms = result.delay_mean_ms, result.delay_target_ms
    if told:
        delay_ms, packets = told.delay_slots * now.slot_ms, told.packets_arrived
        mean_ms = delay_ms / packets if packets else math.nan
        target_ms = told.target_ms or target_ms
    if not has_mean_target(result):
        yield Figure("delay", f"{plain(mean_ms)} ms")
        return
    yield Figure("delay", f"{plain(mean_ms)} of {plain(target_ms, 6)} ms")
    if told:
        yield Figure("credit", f"{plain((packets * target_ms - delay_ms) / 1e3)} s")


def _budget_figures(result: UeResult, told: Counters | None) -> Iterator[Figure]:
    if not math.isnan(result.budget_ms):
        packets, late = (told or result).packets_with_budget, (told or result).packets_late
        yield Figure("budget", f"{100 * result.within_target:.6g}% in {result.budget_ms:g} ms")
        yield Figure("within", WITHIN.text(1 - late / packets if packets else math.nan))
        yield Figure("late", f"{late:,} of {packets:,}")


def _multiplier_chart(now: Snapshot, ue: OpenedUe) -> Chart:
    return multiplier_chart(now, "Multiplier", [Curve("", multipliers(ue.row.history), CURVES[0])])


def _delay_chart(now: Snapshot, ue: OpenedUe) -> Chart:
    recent_ms, means_ms = mean_delays_ms(ue.row.history)
    curves = [
        level(now, "target" if has_mean_target(ue.row.result) else "budget", ue.row.targets_ms),
        Curve("recent", [point for point in recent_ms if point[1]], RECENT),
        Curve("so far", means_ms, SO_FAR),
    ]
    return time_chart(now, "Delay, ms", curves)


def _credit_charts(now: Snapshot, ue: OpenedUe) -> Iterator[Chart]:
    """What the UE has to spare, under each kind of delay target that it has."""

    def chart(title: str, values: Iterable[float]) -> Chart:
        pairs = zip(ue.row.history, values, strict=True)
        points = [(point.slot, value) for point, value in pairs if point.slot]
        curves = [Curve("", [(0, 0)], LEVEL, is_dashed=True), Curve("", points, CURVES[0])]
        return time_chart(now, title, curves)

    if not math.isnan(ue.row.result.budget_ms):
        yield chart("Late packets to spare", ue.allowances)
    if has_mean_target(ue.row.result):
        yield chart("Credit, s", (credit_ms / 1e3 for credit_ms in ue.credits_ms))


def _distribution_chart(now: Snapshot, ue: OpenedUe) -> Chart:
    quantiles = ue.outcome.delay_quantiles if ue.outcome else ()
    pairs = zip(quantiles, DELAY_QUANTILES, strict=False)
    points = [(slots * now.slot_ms, thousandths / 10) for slots, thousandths in pairs]
    longest_ms = max((delay_ms for delay_ms, _ in points), default=1)
    curves = [Curve("", points, CURVES[0])]
    return Chart(
        "Packets within a delay, %", curves, (0, longest_ms), "ms", if_empty="No packet yet."
    )
