"""Lays a snapshot out for a terminal of any size.

Lines are built from styled segments, since rich's tables take ten times as long to draw. No text
passes through markup.
"""

import math

from rich.cells import set_cell_size
from rich.console import Console, ConsoleOptions, RenderResult
from rich.segment import Segment
from rich.style import Style

from basestation.statistics.verdicts import MET_WITHIN
from deploy.results.terminal.marks import level, sparkline
from protocol.scenario import MAX_SLOTS
from protocol.snapshot import Snapshot, UeRow
from protocol.text import printable

Line = list[Segment]

_DIM, _BOLD = Style(dim=True), Style(bold=True)
_ACCENT, _TITLE = Style(color="cyan"), Style(color="cyan", bold=True)
_GOOD, _BAD, _WARN = Style(color="green"), Style(color="red", bold=True), Style(color="yellow")
_MULTIPLIER = Style(color="magenta")
_UE_STYLES = [
    Style(color=f"color({number})") for number in (39, 208, 77, 204, 141, 179, 44, 167, 111, 149)
]
_WIDE = 104


def _left(text: str, width: int, style: Style | None = None) -> Segment:
    return Segment(set_cell_size(printable(text), width), style)


def _number(value: float | None, spec: str, unit: str = "") -> str:
    return "-" if value is None else f"{value:{spec}}{unit}"


def _rule(title: str, width: int) -> Line:
    return [Segment("── ", _DIM), Segment(title, _TITLE), Segment(" " + "─" * width, _DIM)]


def _verdict(row: UeRow) -> Style:
    is_in_time = (row.delay_ms or 0) <= MET_WITHIN * row.target_ms
    return _GOOD if is_in_time and row.is_on_target else _WARN


class Screen:
    def __init__(self, snapshot: Snapshot) -> None:
        self._now = snapshot

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width, height = options.max_width, max(console.height - 1, 1)
        now = self._now
        top = [*self._heading(width), *self._figures(width), self._winners(width)]
        events_least = 2 if height > 30 else 1
        room = height - len(top) - 2 - (1 + events_least)
        if len(now.rows) < now.ues or len(now.rows) > room:
            groups = self._groups(width, max(1, room // 3))
            top, room = top + groups, room - len(groups)
        lines = top + self._ues(width, max(room, 1))
        lines += self._events(width, max(min(height - len(lines) - 1, 8), 1))
        for number, line in enumerate(lines[:height]):
            if number:
                yield Segment.line()
            yield from Segment.adjust_line_length(line, width, pad=False)

    def _heading(self, width: int) -> list[Line]:
        now = self._now
        state = f"{now.phase}: {now.attached} of {now.ues} UEs attached"
        mode = "real time" if now.realtime else "lockstep" if now.lag_p99_ms is None else "paced"
        scheme = "" if now.signalling == "per-slot" else f"{now.signalling} · "
        title = f"  {scheme}{now.policy} · {mode}" + (f" · {now.run}" if width >= _WIDE else "")
        share = min(max(now.slot / max(now.slots, 1), 0.0), 1.0)
        count = f" {share:4.0%}  slot {now.slot:,} of {now.slots:,}"
        if now.slots == MAX_SLOTS:
            count = f" slot {now.slot:,}"
        bar = max(width - len(count), 0)
        return [
            [
                Segment("slotbid", _TITLE),
                _left(title, max(width - len(state) - 7, 0), _DIM),
                Segment(state, _GOOD if now.attached == now.ues else _WARN),
            ],
            [
                Segment("━" * int(bar * share), _ACCENT),
                Segment("─" * (bar - int(bar * share)), _DIM),
                Segment(count),
            ],
        ]

    def _figures(self, width: int) -> list[Line]:
        now = self._now
        latency = f"{_number(now.latency_p50_ms, '.3g')} / {_number(now.latency_p99_ms, '.3g')} ms"
        floor = f"{now.power_w / now.floor_w:.3f}× floor" if now.floor_w else "no floor"
        if now.power_w < (now.floor_w or 0):
            floor = "< floor: short run"
        load = f"{now.carried:.2f}/slot"
        if now.capacity_share is not None:
            load += f", {min(now.capacity_share, 99):.0%}" + (
                " of capacity" if width >= 120 else ""
            )
        figures = [
            ("slots/s", f"{now.slots_per_s:,.0f}", _BOLD),
            ("p50/p99", latency, _BOLD),
            ("bytes/slot", f"{now.bytes_per_slot:,.0f}", _BOLD),
            ("load", load, _BOLD),
            ("power", f"{now.power_w:.3g} W, {floor}", _BOLD),
            (
                "targets met",
                f"{now.met} of {now.targets}",
                _GOOD if now.met == now.targets else _WARN,
            ),
        ]
        if now.signalling_w is not None:
            figures += [
                ("reports", f"{now.reports_alone:,} alone", _BOLD),
                ("costing", f"{now.signalling_w:.3g} W of the power", _BOLD),
                ("for data", f"{now.power_w - now.signalling_w:.3g} W", _BOLD),
            ]
        if now.realtime:
            late_slots = now.overrun_slots + now.late_bids / max(now.ues, 1)
            behind = late_slots > 0.01 * now.slot if now.kept_pace is None else not now.kept_pace
            figures += [
                ("late bids", f"{now.late_bids:,}", _BOLD),
                ("overruns", f"{now.overrun_slots:,}", _BOLD),
                ("pace", "not kept" if behind else "kept", _BAD if behind else _GOOD),
            ]
        if now.lag_p99_ms is not None or now.packets_dropped or now.failed_share:
            figures += [
                (
                    "dropped",
                    f"{now.packets_dropped:,}, {now.loss_share:.2%}",
                    _WARN if now.packets_dropped else _BOLD,
                ),
                ("failed", f"{now.failed_share:.1%} of those sent", _BOLD),
                ("lag p99", _number(now.lag_p99_ms, ".3g", " ms"), _BOLD),
            ]
        widths = (width * 31 // 100 - 10, width * 42 // 100 - 9, 14)
        lines: list[Line] = [[] for _ in range(len(figures) // 3)]
        for place, (label, value, style) in enumerate(figures):
            row, column = divmod(place, 3)
            label_width = (10, 9, 12)[column] if now.realtime or column else 8
            lines[row] += [_left(label, label_width, _DIM), _left(value, widths[column] + 1, style)]
        return lines

    def _winners(self, width: int) -> Line:
        size = len(str(self._now.ues - 1)) + 1
        latest = self._now.winners[-max((width - 8) // size, 1) :]
        return [
            Segment("winners", _DIM),
            *(
                Segment(f"{ue:>{size}}", _UE_STYLES[ue % len(_UE_STYLES)])
                if ue >= 0
                else Segment(f"{'·':>{size}}", _DIM)
                for ue in latest
            ),
        ]

    def _groups(self, width: int, most: int) -> list[Line]:
        groups = sorted(self._now.groups, key=lambda g: (g.met + g.idle) / max(g.count, 1))[:most]
        lines = [_rule("Groups", width)]
        for group in groups:
            delay = f"{_number(group.delay_ms, '.1f'):>8} / {group.target_ms:g} ms"
            lines.append(
                [
                    _left(group.name, 16, _BOLD),
                    _left(f" {group.met:,} of {group.count - group.idle:,} met", 22),
                    _left(delay, 24, _GOOD if group.met + group.idle == group.count else _WARN),
                    Segment(f"{group.power_w:.3g} W a UE"),
                ]
            )
        return lines

    def _ues(self, width: int, room: int) -> list[Line]:
        now, rows, title = self._now, list(self._now.rows), "UEs"
        if len(rows) < now.ues or len(rows) > room:
            rows.sort(key=lambda r: -(r.delay_ms or 0) / max(r.target_ms, 1e-9))
            rows.sort(key=lambda r: (r.attached, r.is_on_target))
            rows = rows[:room]
            title = f"Worst {len(rows)} of {now.ues:,} UEs"
        wide = width >= _WIDE
        name_width = 10 if wide else 0
        spark = min(max((width - 65 - name_width) // 2, 0), 32)
        header = (
            f"{'UE':>5} {'group' if wide else '':{name_width}}{'state':>5}{'bid':>4}{'queue':>6}"
            f"{'delay/target':>15} {'delay so far' if wide else 'delay':{spark}}"
            f"{'power W':>9}{'share':>7}{'multiplier':>11} "
            f"{'its log so far' if wide else 'its log'}"
        )
        lines = [_rule(title, width), [Segment(header, _DIM)]]
        return lines + [self._ue(row, name_width, spark) for row in rows]

    def _ue(self, row: UeRow, name_width: int, spark: int) -> Line:
        verdict = _verdict(row)
        channel = f"{level(row.state / max(self._now.states - 1, 1))} {row.state}"
        away = "wait" if self._now.phase == "joining" else "lost"
        logs = [math.log(max(value, 1e-12)) for value in row.multiplier_history]
        return [
            Segment(f"{row.id:>5} ", _UE_STYLES[row.id % len(_UE_STYLES)]),
            _left(row.group, max(name_width - 1, 0), _DIM),
            Segment(" " if name_width else ""),
            Segment(f"{channel:>5}", _ACCENT) if row.attached else Segment(f"{away:>5}", _BAD),
            Segment(f"{row.bid:>4}", _BOLD if row.bid else _DIM),
            Segment(f"{row.queue:>6}"),
            Segment(f"{_number(row.delay_ms, '.1f'):>9}", verdict),
            _left(f"/{row.target_ms:g}", 7, _DIM),
            # Half height is the target.
            _left(sparkline(row.delay_history, spark, 0, 2 * row.target_ms), spark, verdict),
            Segment(f"{row.power_w:>9.3g}{row.share:>7.1%}{row.multiplier:>11.3g} "),
            Segment(
                sparkline(logs, spark, min(logs, default=0), max(logs, default=0)), _MULTIPLIER
            ),
        ]

    def _events(self, width: int, room: int) -> list[Line]:
        lines = [_rule("Events", width)]
        for event in self._now.events[-room:]:
            style = (
                _BAD if event.kind in ("lost", "failed", "refused", "paused", "warning") else None
            )
            stamp = Segment(f"{event.time_s:7.1f} s  slot {event.slot:<9,} ", _DIM)
            lines.append([stamp, Segment(printable(event.text), style)])
        return lines
