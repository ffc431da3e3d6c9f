"""Each UE process with its round trip, its late answers and its outages."""

from collections.abc import Iterator
from itertools import pairwise

from rich.segment import Segment

from deploy.results.dashboard.canvas import Curve
from deploy.results.dashboard.chart import Chart
from deploy.results.dashboard.lines import (
    Column,
    Figure,
    Line,
    figures,
    measured,
    rule,
    table,
    text,
    wrapped,
)
from deploy.results.dashboard.styles import BAD, CURVES, DIM, GOOD, LEVEL, WARN
from deploy.results.dashboard.views.base import (
    View,
    charts_beside,
    event_lines,
    position,
    time_chart,
)
from protocol.query import Query
from protocol.snapshot import ProcessRow, Snapshot
from protocol.text import id_ranges, plain

_FIGURE_LINES, _MIN_CHART_HEIGHT = 2, 7
_OUTAGE_EVENTS = ("lost", "returned", "removed", "refused", "paused", "warning")


class HostsView(View):
    title = "Hosts"
    hints = (("↑↓", "scroll"), ("z", "zoom"))

    def query(self, width: int, height: int) -> Query:
        return Query(processes=self._cursor.page(height - _FIGURE_LINES - 2), timeline="run")

    def press(self, key: str, now: Snapshot) -> bool:
        return self._cursor.scroll(key, now.process_count)

    def lines(self, now: Snapshot, width: int, height: int) -> list[Line]:
        lines = figures(_figures(now), width, _FIGURE_LINES)
        note = position(now.query.processes, len(now.processes), now.process_count)
        lines.append(rule("Processes, with round trips in ms", width, note))
        if now.processes:
            lines += table(_columns(now.processes, width), width)
        elif now.query.processes.count:
            lines += wrapped("None is attached.", width, DIM)
        else:
            return lines
        events = [event for event in now.events if event.kind in _OUTAGE_EVENTS]
        room = height - len(lines) - 1
        outages = []
        if events and room > 1:
            outages = event_lines(
                "Outages and warnings", events, width, max(room // 3, min(room, 3))
            )
        if (chart_height := room - len(outages)) < _MIN_CHART_HEIGHT:
            return [*lines, [], *outages]
        return [*lines, [], *charts_beside(_charts(now), width, chart_height), *outages]


def pace_figures(now: Snapshot) -> Iterator[Figure]:
    if now.kept_pace is not None:
        yield Figure("pace", "kept", GOOD) if now.kept_pace else Figure("pace", "not kept", BAD)
    if now.lag_p99_ms is not None:
        yield Figure("lag p99", f"{plain(now.lag_p99_ms)} ms")
    if now.realtime:
        yield Figure("late bids", f"{now.realtime.late_bids:,}")
        yield Figure("overruns", f"{now.realtime.overrun_slots:,}")


def _figures(now: Snapshot) -> Iterator[Figure]:
    yield Figure("UEs attached", f"{now.attached:,} of {now.ues:,}")
    if now.present < now.ues:
        yield Figure("present", f"{now.present:,}")
    if now.slot:
        yield from pace_figures(now)
        yield Figure("slot latency p50", f"{plain(now.latency_p50_ms)} ms")
        yield Figure("p99", f"{plain(now.latency_p99_ms)} ms")


def _columns(rows: tuple[ProcessRow, ...], width: int) -> list[Column]:
    def count(number: int) -> Segment:
        return Segment(f"{number:,}", WARN if number else DIM)

    ids = [id_ranges(range(row.first_id, row.first_id + row.count)) for row in rows]
    statuses = [Segment(row.status, GOOD if row.status == "up" else BAD) for row in rows]
    return [
        Column("host", [text(row.host, most=width // 4) for row in rows], is_text=True),
        Column("UEs", ids, is_text=True),
        Column("status", statuses, is_text=True),
        Column("p50", [measured(row.round_trip_ms) for row in rows]),
        Column("p99", [measured(row.round_trip_p99_ms) for row in rows], rank=2),
        Column("late", [count(row.late) for row in rows]),
        Column("outages", [count(row.outages) for row in rows]),
        Column("slots lost", [count(row.slots_lost) for row in rows], rank=1),
    ]


def _charts(now: Snapshot) -> list[Chart]:
    rates = [
        (after.slot, (after.slot - before.slot) / (after.running_s - before.running_s))
        for before, after in pairwise(now.timeline)
        if after.running_s > before.running_s
    ]
    attached = [(point.slot, point.attached) for point in now.timeline[1:]]
    everyone = Curve("all", [(0, now.ues)], LEVEL, is_dashed=True)
    ues = [everyone, Curve("", attached, CURVES[0])]
    if any(point.present < now.ues for point in now.timeline[1:]):
        present = [(point.slot, point.present) for point in now.timeline[1:]]
        ues.append(Curve("present", present, CURVES[1]))
    return [
        time_chart(now, "Slots a second", [Curve("", rates, CURVES[0])]),
        time_chart(now, "UEs attached", ues),
    ]
