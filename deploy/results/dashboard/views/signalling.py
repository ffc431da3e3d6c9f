"""The bits, reports and bytes that the cell's signalling takes, in both directions."""

from collections.abc import Callable, Iterator

from deploy.results.dashboard.canvas import Curve, Points
from deploy.results.dashboard.chart import Chart
from deploy.results.dashboard.lines import Column, Figure, Line, figures, rule, table, wrapped
from deploy.results.dashboard.styles import CURVES, DIM
from deploy.results.dashboard.views.base import View, charts_beside, per_slot, time_chart
from protocol.query import Query
from protocol.snapshot import Flow, Snapshot, Totals
from protocol.text import plain

_Total = Callable[[Totals], int]


def _both_ways(total: Callable[[Flow], int]) -> tuple[_Total, _Total]:
    return lambda totals: total(totals.up), lambda totals: total(totals.down)


_BITS = _both_ways(lambda flow: flow.bits)
_BYTES = _both_ways(lambda flow: flow.slot_bytes + flow.telemetry_bytes)
# Each row's total up, and its total down.
_ROWS: dict[str, tuple[_Total | None, _Total | None]] = {
    "bits of information": _BITS,
    "standalone reports": (lambda totals: totals.reports_alone, None),
    "piggybacked reports": (lambda totals: totals.reports_with_data, None),
    "grants": (None, lambda totals: totals.grants),
    "messages": _both_ways(lambda flow: flow.slot_messages),
    "their bytes": _both_ways(lambda flow: flow.slot_bytes),
    "telemetry bytes": _both_ways(lambda flow: flow.telemetry_bytes),
}


class SignallingView(View):
    title = "Signalling"
    hints = (("z", "zoom"),)

    def query(self, width: int, height: int) -> Query:
        return Query(timeline="run")

    def lines(self, now: Snapshot, width: int, height: int) -> list[Line]:
        if not now.slot:
            return wrapped("No slot has run yet.", width, DIM)
        lines = figures(_figures(now, now.totals), width, 1 if height < 18 else 2)
        lines += [[]] if height > 24 else []
        lines.append(rule(f"All UEs, in each second of {plain(1e3 / now.slot_ms, 6)} slots", width))
        lines += table(_columns(now, now.totals), width)
        lines += [[]] if height > 24 else []
        charts = _charts(now)[: 3 if width >= 100 else 2]
        return lines + charts_beside(charts, width, height - len(lines))


def _figures(now: Snapshot, totals: Totals) -> Iterator[Figure]:
    up_bits, down_bits = (total(totals) / max(totals.ue_slots, 1) for total in _BITS)
    yield Figure("bits per UE per slot", f"{plain(up_bits)} up, {plain(down_bits)} down")
    if now.cell.power_signalling_w:
        yield Figure("reports", f"{plain(now.cell.power_signalling_w)} W of the power")
    if totals.running_s:
        up_bytes, down_bytes = (plain(total(totals) / totals.running_s) for total in _BYTES)
        yield Figure("bytes a wall-clock second", f"{up_bytes} up, {down_bytes} down")


def _columns(now: Snapshot, totals: Totals) -> list[Column]:
    slots_per_s = 1e3 / now.slot_ms

    def so_far(total: _Total | None) -> str:
        return plain(total(totals) / totals.slot * slots_per_s) if total else ""

    def recent(total: _Total | None) -> str:
        points = _per_second(now, total) if total else []
        return plain(points[-1][1]) if points else ""

    ups, downs = zip(*_ROWS.values(), strict=True)
    return [
        Column("", list(_ROWS), is_text=True),
        Column("up, so far", list(map(so_far, ups))),
        Column("down, so far", list(map(so_far, downs))),
        Column("up, recent", list(map(recent, ups)), rank=1),
        Column("down, recent", list(map(recent, downs)), rank=1),
    ]


def _per_second(now: Snapshot, total: _Total) -> Points:
    return per_slot(now, lambda totals: total(totals) * 1e3 / now.slot_ms)


def _charts(now: Snapshot) -> list[Chart]:
    def chart(title: str, totals: dict[str, _Total]) -> Chart:
        curves = [
            Curve(label, _per_second(now, total), style)
            for (label, total), style in zip(totals.items(), CURVES, strict=False)
        ]
        return time_chart(now, title, curves[::-1])

    reports: dict[str, _Total] = {
        "standalone": lambda totals: totals.reports_alone,
        "piggybacked": lambda totals: totals.reports_with_data,
    }
    return [
        chart("Bits/s", dict(zip(("up", "down"), _BITS, strict=True))),
        chart("Bytes/s", dict(zip(("up", "down"), _BYTES, strict=True))),
        chart("Reports/s", reports),
    ]
