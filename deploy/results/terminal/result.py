"""The result of a run, as it is printed at the end."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.text import Text

from deploy.results.terminal.tables import print_note, print_table
from protocol.figures import FIGURES, WITHIN, Figures, Place, shown_in
from protocol.snapshot import Ending, ResultTable
from protocol.summary import GroupResult, ProcessResult, Summary, UeResult
from protocol.targets import DELAY, miss_ratios
from protocol.text import id_ranges, plain, printable

_MAX_ROWS, _WORST_ROWS = 64, 10
_PAPER_STATE_BITS = 3
_VERDICT_STYLES = {"no packets": "dim", "met": "green", "MISSED": "bold red"}


def _verdict(ue: UeResult) -> str:
    words = "MISSED" if ue.verdict == "missed" else ue.verdict.replace("_", " ")
    return f"{words}, partial" if ue.partial else words


def _figure_columns(rows: Sequence[Figures[float, Any]], summary: Summary) -> dict[str, list[str]]:
    figures = shown_in(Place.RESULT, rows)
    if summary.warmup_slots:  # the delay that is judged then differs from the mean delay
        figures.insert(figures.index(FIGURES["delay_mean_ms"]), FIGURES["delay_whole_run_ms"])
    return {figure.heading: [figure.text(figure.of(row)) for row in rows] for figure in figures}


def _as_table(columns: dict[str, list[str]], title: str = "") -> ResultTable:
    return ResultTable(title, list(columns), list(zip(*columns.values(), strict=True)))


def _attending(summary: Summary) -> list[UeResult]:
    return [ue for ue in summary.ues if ue.slots_present or not summary.slots]


def ue_table(summary: Summary, count: int) -> ResultTable:
    """If there are over `count` UEs: those that are lost, then those furthest from targets.

    A UE that was never in the cell has no row.
    """
    ues, title = _attending(summary), ""
    if len(ues) > count:
        ratios = miss_ratios(summary.table.figures)
        ues = sorted(ues, key=lambda ue: (ue.verdict != "lost", -ratios[ue.id]))[:count]
        title = f"The {count} UEs that are furthest from their targets:"
    names = {"UE": [str(ue.id) for ue in ues], "group": [ue.group for ue in ues]}
    if any(ue.slots_present < summary.slots for ue in ues):
        names["present"] = [_share_text(ue.slots_present / summary.slots) for ue in ues]
    columns = names | _figure_columns(ues, summary) | {"target": list(map(_verdict, ues))}
    return _as_table(columns, title)


def _share_text(share: float) -> str:
    """Only a share that is whole reads 100 %, and none reads 0 %."""
    return f"{plain(100 * (share if share == 1 else min(share, 0.999)))}%"


def _group_table(summary: Summary) -> ResultTable:
    groups = [group for group in summary.groups.values() if group.slots_present]
    columns = {"group": [group.name for group in groups]}
    if summary.ue_slots < len(summary.ues) * summary.slots:
        columns["mean UEs"] = [plain(each.slots_present / summary.slots) for each in groups]
    columns |= {
        "met": [
            f"{each.targets_met} of {each.targets}" if each.targets else "-" for each in groups
        ],
        **_figure_columns(groups, summary),
        "unsent": [f"{each.unsent_share:.2%}" for each in groups],
    }
    return _as_table(columns)


def _targets_line(summary: Summary) -> str:
    verdicts = Counter(ue.verdict for ue in _attending(summary))
    others = {
        "had no packets": verdicts["no_packets"],
        "lost at the end": verdicts["lost"],
        "sent under half of their data": verdicts["mostly_unsent"],
    }
    line = f"{summary.targets_met} of {summary.targets} met"
    if not math.isnan(summary.cell.worst_delay_ratio):  # only a mean target has a tolerance
        means = " for a mean delay" if summary.cell.packets_with_budget else ""
        line += f", to within {DELAY.tolerance - 1:.0%}{means}"
    line = line if summary.targets else "none to judge"
    return "; ".join([line, *(f"{count} {what}" for what, count in others.items() if count)])


def _budget_line(cell: GroupResult) -> dict[str, str]:
    if not cell.packets_with_budget:
        return {}
    return {
        "Budgets": f"{WITHIN.text(cell.within_share)} of {cell.packets_with_budget:,.0f} packets "
        f"within theirs, and {WITHIN.text(cell.worst_within_share)} of the worst UE's"
    }


def _presence_line(summary: Summary) -> str:
    if not summary.ue_slots:
        return f"none of the {len(summary.ues):,} UEs, in any slot"
    absent = id_ranges(ue.id for ue in summary.ues if not ue.slots_present)
    return (
        f"a mean of {plain(summary.ue_slots / summary.slots)} of {len(summary.ues):,} UEs"
        + (f", with UE {absent} absent throughout" if absent else "")
        + "; a figure per UE is over its slots in the cell"
    )


def headlines(summary: Summary) -> dict[str, str]:
    power_w, floor_w, data_w = summary.power_mean_w, summary.power_floor_w, summary.power_data_w
    wire, signalling = summary.wire, summary.signalling
    ending = "" if summary.complete else f" of {summary.slots_planned:,} (incomplete)"
    lines = {
        "Targets": _targets_line(summary),
        **_budget_line(summary.cell),
        "Power": f"{plain(power_w, 4)} W per UE"
        + (f", {power_w / floor_w:.3f} times the floor of {plain(floor_w, 4)} W" if floor_w else "")
        + (f"; no floor, since {why}" if (why := summary.no_floor_reason) else ""),
        "Slots": f"{summary.slots:,}{ending} at {summary.slots_per_s:,.0f} a second, "
        f"policy {summary.policy}, seed {summary.seed}",
        "Wire": f"{wire.uplink_bytes:,} bytes up, {wire.downlink_bytes:,} down",
        "Digest": summary.digest,
        "Signals": f"{signalling.scheme}: {plain(signalling.uplink_bits)} bits up and "
        f"{plain(signalling.downlink_bits)} down per UE per slot",
    }
    if summary.warmup_slots:
        lines["Warm-up"] = (
            f"power and delay leave out the first {summary.warmup_slots:,} slots; "
            "targets cover the whole run"
        )
    if summary.ue_slots < len(summary.ues) * summary.slots:
        lines["Present"] = _presence_line(summary)
        if not summary.ue_slots:
            del lines["Power"], lines["Signals"]
    if wire.state_bits != _PAPER_STATE_BITS:
        lines["States"] = f"a channel state has {wire.state_bits} bits"
    lines |= _host_lines(summary.processes)
    if pace := summary.realtime:
        lines["Pace"] = (
            f"{pace.on_time_slots / max(summary.slots, 1):.2%} of slots on time, "
            f"{pace.late_bids:,} late bids, {pace.overrun_slots:,} overrun slots"
        )
    if lag := summary.paced:
        lines["Lag"] = (
            f"p50 {lag.lag_p50_ms:.2f} ms, p99 {lag.lag_p99_ms:.2f} ms, "
            f"at most {lag.lag_max_ms:.1f} ms"
        )
    if signalling_w := summary.power_signalling_w:
        lines["Reports"] = (
            f"{plain(signalling_w, 4)} W of the power is signalling, {plain(data_w, 4)} W data"
        )
    if (circuit_w := data_w - summary.power_radiated_w) > 1e-4 * power_w:
        lines["Radiated"] = (
            f"{plain(data_w - circuit_w, 4)} W per UE; {plain(circuit_w, 4)} W is circuit power"
        )
    if summary.failed_share:
        lines["Failed"] = f"{summary.failed_share:.2%} of transmissions"
    if summary.padding_share:
        lines["Padding"] = f"{summary.padding_share:.2%} of the fragments granted held no data"
    if dropped := summary.packets_dropped:
        share = summary.cell.loss_share
        lines["Buffers"] = f"{dropped:,} packets dropped, {share:.2%} of those offered"
    if live := summary.live:
        for ue in live.ues:
            lines[f"Live {ue.id}"] = (
                f"{ue.bytes_delivered:,} of {ue.bytes_offered:,} bytes delivered; "
                f"the way back takes {live.way_back_ms:g} ms"
            )
        if wait_ms := live.period_wait_ms:
            lines["Periods"] = f"live packets wait a mean of {wait_ms:g} ms more than is shown"
    if summary.dropped:
        lines["Dropped"] = ", ".join(f"{n:,} {kind}" for kind, n in summary.dropped.items())
    return lines


def _host_lines(processes: list[ProcessResult]) -> dict[str, str]:
    """A line for each host, beginning with the one that was lost longest, or else is slowest."""
    by_host: dict[str, list[ProcessResult]] = {}
    for process in processes:
        by_host.setdefault(process.host, []).append(process)
    hosts = [
        (
            max(process.slots_lost for process in own),
            max(process.round_trip_ms or 0 for process in own),
            sum(process.late for process in own),
            name,
        )
        for name, own in by_host.items()
    ]
    timed = {process.host for process in processes if process.round_trip_ms is not None}
    lines = {}
    for number, (lost, round_trip_ms, late, name) in enumerate(sorted(hosts, reverse=True), 1):
        trip = f"round trip {plain(round_trip_ms)} ms" if name in timed else "no round trip timed"
        text = f"{name}: {trip}"
        text += f", {late:,} late answers" if late else ""
        text += f", lost for {lost:,} slots" if lost else ""
        lines[f"Host {number}" if len(hosts) > 1 else "Host"] = text
    return lines


def describe_result(summary: Summary, folder: Path | None) -> Ending:
    """It has a bounded size, and so can be sent to watchers."""
    if not summary.slots:
        return Ending(failure=summary.failure)
    is_large = len(_attending(summary)) > _MAX_ROWS
    return Ending(
        failure=summary.failure,
        groups=_group_table(summary) if is_large else None,
        ues=ue_table(summary, _WORST_ROWS if is_large else _MAX_ROWS),
        lines=headlines(summary) | ({"Record": str(folder)} if folder else {}),
        notes=tuple(summary.notes),
    )


def print_result(result: Ending) -> None:
    if not result.ues:
        print_note("No slot was run.")
        return
    if result.groups:
        print_table(result.groups.headers, result.groups.rows)
        print_note("")
        print_note(result.ues.title)
    rows: list[list[str | Text]] = [
        [*cells, Text(printable(words), _VERDICT_STYLES.get(words.partition(",")[0], "yellow"))]
        for *cells, words in result.ues.rows
    ]
    if rows:
        print_table(result.ues.headers, rows, text_columns=2)
        print_note("")
    for label, text in result.lines.items():
        print_note(f"{label:9}{text}")
    for note in result.notes:
        print_note(note, "yellow")
