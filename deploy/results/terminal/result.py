"""The result of a run, as it is printed at the end."""

from collections import Counter
from pathlib import Path
from typing import Any

from rich.text import Text

from basestation.statistics.verdicts import MET_WITHIN
from basestation.summary import Summary, count_targets, loss_share, miss_ratio, unsent_share
from deploy.results.terminal.tables import figure, print_note, print_table
from protocol.snapshot import Ending, ResultTable
from protocol.text import plain, printable

_MAX_ROWS, _WORST_ROWS = 64, 10
_PAPER_STATE_BITS = 3
# Past so many hosts, only those that were late or lost are shown.
_MAX_HOSTS = 8
# The verdicts that are neither met nor missed, in words.
_UNJUDGED = {"lost": "lost", "mostly_unsent": "mostly unsent"}
_VERDICT_STYLES = {"no packets": "dim", "met": "green", "MISSED": "bold red"}


def verdict(ue: dict[str, Any]) -> str:
    partial = ", partial" if ue["partial"] else ""
    if words := _UNJUDGED.get(ue.get("verdict", "")):
        return f"{words}{partial}"
    if ue["delay_mean_ms"] is None:
        return f"no packets{partial}"
    return f"met{partial}" if ue["target_met"] else f"MISSED{partial}"


def ue_columns(ues: list[dict[str, Any]]) -> dict[str, list[str]]:
    """A table of these UEs, but for their verdicts. Loss is shown where it has a target."""
    columns = {
        "UE": [str(ue["id"]) for ue in ues],
        "group": [ue["group"] for ue in ues],
        "target ms": [f"{ue['delay_target_ms']:g}" for ue in ues],
        "delay ms": [figure(ue["delay_mean_ms"], ".1f") for ue in ues],
        "p95 ms": [figure(ue["delay_p95_ms"], "g") for ue in ues],
    }
    if any(ue.get("loss_target") is not None for ue in ues):
        columns["loss"] = [f"{ue['loss_share']:.2%}" for ue in ues]
    return columns | {"power W": [plain(ue["power_mean_w"], 4) for ue in ues]}


def worst_ues(ues: list[dict[str, Any]], count: int) -> list[dict[str, Any]]:
    """Those that are lost, and then those that are furthest from their targets."""
    return sorted(ues, key=lambda ue: (ue.get("verdict") != "lost", -miss_ratio(ue)))[:count]


def _targets_line(ues: list[dict[str, Any]]) -> str:
    met, targets = count_targets(ues)
    verdicts = Counter(ue.get("verdict") for ue in ues)
    others = {
        "had no packets": len(ues) - targets,
        "lost at the end": verdicts["lost"],
        "sent under half of their data": verdicts["mostly_unsent"],
    }
    line = f"{met} of {targets} met, to within {MET_WITHIN - 1:.0%}" if targets else "none to judge"
    return "; ".join([line, *(f"{count} {what}" for what, count in others.items() if count)])


def headlines(summary: Summary) -> dict[str, str]:
    power_w, floor_w, wire = summary["power_mean_w"], summary["power_floor_w"], summary["wire"]
    ues, slots = summary["ues"], summary["slots"]
    ending = "" if summary["complete"] else f" of {summary['slots_planned']:,} (incomplete)"
    lines = {
        "Targets": _targets_line(ues),
        "Power": f"{plain(power_w, 4)} W per UE"
        + (f", {power_w / floor_w:.3f} times the floor of {plain(floor_w, 4)} W" if floor_w else "")
        + (f"; no floor, since {why}" if (why := summary.get("no_floor_reason")) else ""),
        "Slots": f"{slots:,}{ending} at {summary['slots_per_s']:,.0f} a second, "
        f"policy {summary['policy']}, seed {summary['seed']}",
        "Wire": f"{wire['uplink_bytes']:,} bytes up, {wire['downlink_bytes']:,} down",
        "Digest": summary["digest"],
    }
    if signalling := summary.get("signalling"):
        up, down = plain(signalling["uplink_bits"]), plain(signalling["downlink_bits"])
        lines["Signals"] = f"{signalling['scheme']}: {up} bits up and {down} down per UE per slot"
    if wire["state_bits"] != _PAPER_STATE_BITS:
        lines["States"] = f"a channel state has {wire['state_bits']} bits"
    lines |= _host_lines(summary.get("processes", []))
    if pace := summary["realtime"]:
        lines["Pace"] = (
            f"{pace['on_time_slots'] / max(slots, 1):.2%} of slots on time, "
            f"{pace['late_bids']:,} late bids, {pace['overrun_slots']:,} overrun slots"
        )
    if lag := summary.get("paced"):
        lines["Lag"] = (
            "p50 {lag_p50_ms:.2f} ms, p99 {lag_p99_ms:.2f} ms, at most {lag_max_ms:.1f} ms".format(
                **lag
            )
        )
    signalling_w = summary.get("power_signalling_w", 0)
    data_w = power_w - signalling_w
    if signalling_w:
        lines["Reports"] = (
            f"{plain(signalling_w, 4)} W of the power is signalling, {plain(data_w, 4)} W data"
        )
    circuit_w = data_w - summary.get("power_radiated_w", data_w)
    if circuit_w > 1e-4 * power_w:
        lines["Radiated"] = (
            f"{plain(data_w - circuit_w, 4)} W per UE; {plain(circuit_w, 4)} W is circuit power"
        )
    if summary.get("failed_share"):
        lines["Failed"] = f"{summary['failed_share']:.2%} of transmissions"
    if summary.get("padding_share"):
        lines["Padding"] = f"{summary['padding_share']:.2%} of the fragments granted held no data"
    if summary.get("packets_dropped"):
        dropped = summary["packets_dropped"]
        lines["Buffers"] = f"{dropped:,} packets dropped, {loss_share(ues):.2%} of those offered"
    for ue in (summary.get("live") or {}).get("ues", ()):
        lines[f"Live {ue['id']}"] = (
            f"{ue['bytes_delivered']:,} of {ue['bytes_offered']:,} bytes delivered; "
            f"the way back takes {summary['live']['way_back_ms']:g} ms"
        )
    if wait_ms := (summary.get("live") or {}).get("period_wait_ms"):
        lines["Periods"] = f"live packets wait {wait_ms:g} ms more, on average, than is shown above"
    if summary["dropped"]:
        lines["Dropped"] = ", ".join(f"{n:,} {kind}" for kind, n in summary["dropped"].items())
    return lines


def _host_lines(processes: list[dict[str, Any]]) -> dict[str, str]:
    """A line for each host, beginning with the one that was lost longest, or else is slowest."""
    by_host: dict[str, list[dict[str, Any]]] = {}
    for process in processes:
        by_host.setdefault(process["host"], []).append(process)
    hosts = [
        (
            max(process["slots_lost"] for process in own),
            max(process["round_trip_ms"] or 0 for process in own),
            sum(process["late"] for process in own),
            name,
        )
        for name, own in by_host.items()
    ]
    lines = {}
    for number, (lost, round_trip_ms, late, name) in enumerate(sorted(hosts, reverse=True), 1):
        text = f"{name}: round trip {plain(round_trip_ms)} ms"
        text += f", {late:,} late answers" if late else ""
        text += f", lost for {lost:,} slots" if lost else ""
        if number <= _MAX_HOSTS or late or lost:
            lines[f"Host {number}" if len(hosts) > 1 else "Host"] = text
    return lines


def _group_table(ues: list[dict[str, Any]]) -> ResultTable:
    groups: dict[str, list[dict[str, Any]]] = {}
    for ue in ues:
        groups.setdefault(ue["group"], []).append(ue)
    rows = []
    for name, members in groups.items():
        packets = sum(ue["packets_arrived"] for ue in members)
        delay_ms = sum((ue["delay_mean_ms"] or 0) * ue["packets_arrived"] for ue in members)
        met, targets = count_targets(members)
        rows.append(
            (
                name,
                f"{met} of {targets}" if targets else "-",
                f"{members[0]['delay_target_ms']:g}",
                figure(delay_ms / packets if packets else None, ".1f"),
                f"{loss_share(members):.2%}",
                f"{unsent_share(members):.2%}",
                plain(sum(ue["power_mean_w"] for ue in members) / len(members), 4),
            )
        )
    headers = ("group", "met", "target ms", "delay ms", "loss", "unsent", "power W")
    return ResultTable(headers=headers, rows=tuple(rows))


def describe_result(summary: Summary, folder: Path | None) -> Ending:
    """It has a bounded size, and so can be sent to watchers."""
    ues, title, groups = summary["ues"], "", None
    if not summary["slots"]:
        return Ending(failure=summary["failure"])
    if len(ues) > _MAX_ROWS:
        title = f"The {_WORST_ROWS} UEs that are furthest from their targets:"
        groups, ues = _group_table(ues), worst_ues(ues, _WORST_ROWS)
    columns = ue_columns(ues) | {"target": list(map(verdict, ues))}
    rows = tuple(zip(*columns.values(), strict=True))
    return Ending(
        failure=summary["failure"],
        groups=groups,
        ues=ResultTable(title=title, headers=tuple(columns), rows=rows),
        lines=headlines(summary) | ({"Record": str(folder)} if folder else {}),
        notes=tuple(summary["notes"]),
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
    print_table(result.ues.headers, rows, text_columns=2)
    print_note("")
    for label, text in result.lines.items():
        print_note(f"{label:9}{text}")
    for note in result.notes:
        print_note(note, "yellow")
