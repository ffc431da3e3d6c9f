"""The tables of a run's report."""

from deploy.results.terminal.result import ue_table
from protocol.snapshot import Event, ResultTable
from protocol.summary import ProcessResult, Summary
from protocol.text import id_ranges, plain

_MAX_ROWS = 200


def tables(summary: Summary, events: list[Event], slot_ms: float) -> dict[str, ResultTable]:
    """By heading."""
    found = {"Events and outages": _events(events)}
    if summary.processes:
        found["Hosts"] = _hosts(summary.processes)
    if summary.slots:
        found["Signalling"] = _signalling(summary, summary.slots * slot_ms / 1e3)
    return found | {"UEs": ue_table(summary, _MAX_ROWS)}


def _events(events: list[Event]) -> ResultTable:
    """The joins before the first slot say no more than the table of hosts."""
    shown = [event for event in events if event.kind != "joined" or event.slot]
    caption = "Joins and leaves, losses and returns of UE processes, pauses, changes and warnings."
    if len(shown) > _MAX_ROWS:
        caption += f" These are the first {_MAX_ROWS} of {len(shown):,}; events.jsonl has all."
    rows = [(f"{e.time_s:,.1f}", f"{e.slot:,}", e.kind, e.text) for e in shown[:_MAX_ROWS]]
    return ResultTable(caption, ("time s", "slot", "kind", "what happened"), rows)


def _hosts(processes: list[ProcessResult]) -> ResultTable:
    caption = "Each UE process, with the median time from a message to its answer."
    if len(processes) > _MAX_ROWS:
        caption += f" Of {len(processes):,}, these were lost longest or most often late."
        processes = sorted(processes, key=lambda p: (-p.slots_lost, -p.late))[:_MAX_ROWS]
    rows = [
        (
            process.host,
            id_ranges(range(process.first_id, process.first_id + process.count)),
            plain(process.round_trip_ms),
            f"{process.late:,}",
            f"{process.slots_lost:,}",
        )
        for process in processes
    ]
    headers = ("host", "UEs", "round trip ms", "late answers", "slots lost")
    return ResultTable(caption, headers, rows)


def _signalling(summary: Summary, seconds: float) -> ResultTable:
    def per_second(*totals: float | None) -> list[str]:
        return ["" if total is None else plain(total / seconds) for total in totals]

    signalling, ways = summary.signalling, (summary.wire.uplink, summary.wire.downlink)
    bits = signalling.uplink_bits, signalling.downlink_bits
    skipped = summary.realtime.overrun_slots if summary.realtime else 0
    ue_slots = summary.ue_slots * (1 - skipped / summary.slots)
    rows = [
        ["bits of information", *per_second(*(each * ue_slots for each in bits))],
        ["standalone reports", *per_second(signalling.reports_alone, None)],
        ["piggybacked reports", *per_second(signalling.reports_with_data, None)],
        ["messages", *per_second(*(way.slot.messages for way in ways))],
        ["their bytes", *per_second(*(way.slot.zmtp_bytes for way in ways))],
        ["telemetry bytes", *per_second(*(way.telemetry.zmtp_bytes for way in ways))],
        ["bytes to join, wait and stop", *per_second(*(way.join.zmtp_bytes for way in ways))],
    ]
    caption = "For all UEs, in a second of the cell's time. Bytes include ZeroMQ's, but not TCP's."
    return ResultTable(caption, ("", "up", "down"), rows)
