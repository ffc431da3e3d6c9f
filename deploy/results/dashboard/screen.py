"""The dashboard without I/O: keys and answers in, and a query, commands and lines out."""

import math
from collections import deque
from typing import NamedTuple

from msgspec.structs import replace
from rich.segment import Segment
from rich.style import Style

from deploy.results.dashboard.heading import health_of, progress_line, title_line
from deploy.results.dashboard.lines import Line, apart, block, flow, width_of, wrapped
from deploy.results.dashboard.marks import legend_of, marks_of
from deploy.results.dashboard.styles import BAD, BOLD, DIM, GOOD, SELECTED, TITLE, WARN
from deploy.results.dashboard.views.auction import AuctionView
from deploy.results.dashboard.views.base import Hints, View
from deploy.results.dashboard.views.cell import CellView
from deploy.results.dashboard.views.help import help_lines
from deploy.results.dashboard.views.hosts import HostsView
from deploy.results.dashboard.views.signalling import SignallingView
from deploy.results.dashboard.views.ues import UesView
from protocol.control import Adjust, Command, Pace, PaceAction, Reply
from protocol.query import MAX_FILTER_LENGTH, Query
from protocol.snapshot import Snapshot

_PACE_KEYS: dict[str, PaceAction] = {"Space": "toggle", "n": "step", "+": "faster", "-": "slower"}
_PACE_KEYS |= {"=": "faster", "_": "slower"}  # the same keys, without Shift or with it
_ADJUST_KEYS: dict[str, dict[str, float]] = {
    "L": {"load_factor": 1.25},
    "l": {"load_factor": 0.8},
    "C": {"gain_db": 1.0},
    "c": {"gain_db": -1.0},
    "U": {"added_ues": 1},
    "u": {"added_ues": -1},
    "T": {"added_ues": 10},
    "t": {"added_ues": -10},
}
# The heading, the tabs and the footer.
_FRAME_LINES = 4
_MESSAGE_S, _MAX_MESSAGE_LINES, _MAX_NOTES = 6.0, 4, 20
# The slots a second are those of about this time.
_RATE_S = 2.0


class _Message(NamedTuple):
    words: str
    style: Style
    until: float


_NO_MESSAGE = _Message("", DIM, -math.inf)


class Screen:
    """`token` is that of a launcher's own dashboard, which ends the run where a watcher leaves."""

    def __init__(self, token: bytes = b"", has_keys: bool = True) -> None:
        self._token, self.has_keys = token, has_keys
        self._views = [CellView(), UesView(), AuctionView(), HostsView(), SignallingView()]
        self._view: View = self._views[0]
        self._shows_help = self._is_zoomed = False
        self._message = _NO_MESSAGE
        self._notes: deque[str] = deque(maxlen=_MAX_NOTES)
        self._progress: deque[tuple[float, int]] = deque()  # times and slots
        self.snapshot: Snapshot | None = None
        self.has_quit = False

    def query(self, width: int, height: int) -> Query:
        query = self._view.query(width, height - _FRAME_LINES)
        return replace(query, timeline="latest") if query.timeline and self._is_zoomed else query

    def show(self, snapshot: Snapshot, now: float) -> None:
        before, self.snapshot = self.snapshot, snapshot
        if before and (before.phase, before.speed) != (snapshot.phase, snapshot.speed):
            self._progress.clear()
        self._progress.append((now, snapshot.slot))
        while len(self._progress) > 2 and now - self._progress[1][0] > _RATE_S:
            self._progress.popleft()

    def show_reply(self, reply: Reply, now: float) -> None:
        if reply.text:
            self._say(reply.text, WARN if reply.is_done else BAD, now)

    def add_note(self, words: str, now: float, is_news: bool) -> None:
        self._notes.append(words)
        if is_news:
            unread = self._message.words if now < self._message.until else ""
            self._say(f"{words} {unread}", WARN, now)

    def _say(self, words: str, style: Style, now: float) -> None:
        self._message = _Message(words, style, now + _MESSAGE_S)

    def press(self, key: str, now: float) -> Command | None:
        self._message = _NO_MESSAGE
        digits = [str(number) for number in range(1, len(self._views) + 1)]
        if self._shows_help:
            self._shows_help = False
            if key in ("?", "Esc", "Enter"):
                return None
        if self.snapshot and self._view.press(key, self.snapshot):
            return None
        match key:
            case "q" | "Q":
                self.has_quit = True
            case "?":
                self._shows_help = True
            case "z":
                self._is_zoomed = not self._is_zoomed
            case "Tab" | "Shift-Tab":
                number = self._views.index(self._view) + (1 if key == "Tab" else -1)
                self._view = self._views[number % len(self._views)]
            case _ if key in digits:
                self._view = self._views[digits.index(key)]
            case _ if key in _PACE_KEYS or key in _ADJUST_KEYS:
                return self._command(key, now)
        return None

    def paste(self, text: str, now: float) -> None:
        if self.snapshot and self._view.is_typing:
            for character in text[:MAX_FILTER_LENGTH]:
                self._view.press(character, self.snapshot)
        else:
            self._say("Pasted text is ignored. Press one key at a time.", DIM, now)

    def _command(self, key: str, now: float) -> Command | None:
        if key in _PACE_KEYS:
            return Pace(token=self._token, action=_PACE_KEYS[key])
        if not self.snapshot:
            return None
        group = self._view.chosen_group(self.snapshot)
        if group is None:
            group = self._views[0].chosen_group(self.snapshot) or 0
        self._say("Checking the change…", DIM, now)
        return replace(Adjust(token=self._token, group=group), **_ADJUST_KEYS[key])

    def lines(self, width: int, height: int, now: float, silent_s: float = 0.0) -> list[Line]:
        """Exactly this size. `silent_s` is how long the base station has owed an answer."""
        assert self.snapshot
        snapshot, room = self.snapshot, max(height - _FRAME_LINES, 0)
        health = health_of(snapshot, silent_s)
        if self._shows_help:
            body = help_lines(list(self._notes), width, room)
        else:
            body = self._view.lines(snapshot, width, room)
        message = self._message_lines(width, now, snapshot.phase == "joining")[:room]
        lines = [
            title_line(snapshot, health, width),
            progress_line(snapshot, self._slots_per_s(), width),
            self._tabs(snapshot, width),
            *block(body, width, room - len(message)),
            *message,
            self._footer(snapshot, width),
        ]
        return block(_without_green(lines) if health.style == BAD else lines, width, height)

    def _slots_per_s(self) -> float | None:
        (began, first_slot), (now, slot) = self._progress[0], self._progress[-1]
        return (slot - first_slot) / (now - began) if now - began > _RATE_S / 4 else None

    def _message_lines(self, width: int, now: float, is_joining: bool) -> list[Line]:
        words, style, _ = self._message if now < self._message.until else _NO_MESSAGE
        if not words and is_joining and self._notes:
            words, style = self._notes[-1], BOLD  # the address at which UEs are to attach
        lines = wrapped(words, width - 2)[:_MAX_MESSAGE_LINES]
        padded = block([[Segment(" "), *line] for line in lines], width, len(lines))
        return [list(Segment.apply_style(line, style + SELECTED)) for line in padded]

    def _tabs(self, now: Snapshot, width: int) -> Line:
        """The legend of the marks is the same for every chart, and stands at the right."""
        tabs = []
        for number, view in enumerate(self._views, 1):
            is_shown = view is self._view and not self._shows_help
            tabs.append(Segment(f" {number} {view.title} ", TITLE + SELECTED if is_shown else DIM))
        tabs.append(Segment(" zoomed" if self._is_zoomed else "", WARN))
        has_charts = (now.timeline or now.opened) and not self._shows_help
        legend = flow(legend_of(marks_of(now)), width - width_of(tabs) - 1, 1, gap=2)
        return apart(tabs, legend[0], width) if has_charts and legend else tabs

    def _footer(self, now: Snapshot, width: int) -> Line:
        if not self.has_keys:
            return [Segment("No keys, since the input is not this terminal.", DIM)]
        hints = self._view.hints
        if self._view.is_typing:
            return _hint_line(hints, width)
        if self._token or now.has_control:
            pause = "resume" if now.is_paused_by_user else "pause"
            hints = [("Space", pause), *hints[:3], ("n", "step"), ("+/-", "speed"), *hints[3:]]
        else:
            hints = [hint for hint in hints if hint[0][0] not in _ADJUST_KEYS]
        last = _hint_line([("?", "help"), ("q", "quit" if self._token else "leave")], width)
        return apart(_hint_line([*hints, ("Tab", "view")], width - width_of(last) - 2), last, width)


def _hint_line(hints: Hints, width: int) -> Line:
    items = [[Segment(key, BOLD), Segment(f" {action}", DIM)] for key, action in hints]
    return [segment for line in flow(items, width, 1, gap=2) for segment in line]


def _without_green(lines: list[Line]) -> list[Line]:
    """While the cell lags or lacks UEs, no figure may look as if all were well."""
    return [[Segment(s.text, BOLD) if s.style == GOOD else s for s in line] for line in lines]
