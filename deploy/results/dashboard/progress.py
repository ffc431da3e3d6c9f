"""Follows a run in plain lines: in a pipe, with `--plain`, or in the background."""

from collections.abc import Iterator

from protocol.scenario import MAX_SLOTS
from protocol.snapshot import Event, Snapshot
from protocol.text import plain

_LINE_S = 2.0
# These need no line of their own, or the launcher prints them.
_ROUTINE_EVENTS = ("joined", "running", "ended", "failed", "warning")


class Progress:
    """The time between two lines of progress doubles until it is `longest_gap_s`."""

    def __init__(self, now: float, longest_gap_s: float = _LINE_S) -> None:
        self._gap_s, self._longest_gap_s = _LINE_S, longest_gap_s
        self._line_at = now + _LINE_S
        self._events_told = -1
        self._last_line = ""

    def lines(self, snapshot: Snapshot, now: float) -> Iterator[str]:
        """The snapshot's new events, and a line of progress if one is due."""
        for event in snapshot.events:
            if event.number > self._events_told and event.kind not in _ROUTINE_EVENTS:
                yield event_line(event)
            self._events_told = max(self._events_told, event.number)
        if line := self.line(snapshot, now):
            yield line

    def line(self, snapshot: Snapshot, now: float) -> str | None:
        if now < self._line_at:
            return None
        self._gap_s = min(2 * self._gap_s, self._longest_gap_s)
        self._line_at = now + self._gap_s
        before, self._last_line = self._last_line, _progress_line(snapshot)
        return None if snapshot.is_paused_by_user and before == self._last_line else self._last_line


def event_line(event: Event) -> str:
    return f"slot {event.slot:,}: {event.text}"


def _progress_line(now: Snapshot) -> str:
    if now.is_open and not now.present:
        return f"slot {now.slot:,}, waiting for a UE to join"
    if now.phase == "joining":
        return f"waiting for UEs: {now.attached} of {now.ues} attached"
    cell, of_all = now.cell, f" of {now.slots:,}" if now.slots < MAX_SLOTS else ""
    parts = [
        f"slot {now.slot:,}{of_all}",
        "paused" if now.is_paused_by_user else f"{now.slots_per_s:,.0f} slots/s",
        f"{cell.targets_met} of {cell.targets} targets met"
        if cell.targets
        else "targets not yet known",
        f"{plain(cell.power_mean_w, 4)} W per UE",
    ]
    if now.present < now.ues:
        parts.append(f"{now.present} of {now.ues} UEs present")
    if now.lost:
        parts.append(f"{now.lost} of {now.present} UEs lost")
    if pace := now.realtime:
        parts.append(f"{pace.late_bids:,} late bids, {pace.overrun_slots:,} overruns")
    return ", ".join(parts)
