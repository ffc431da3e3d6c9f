"""Follows a run on the terminal from a thread of its own, so that no terminal delays a slot."""

import contextlib
import math
import threading
import time
from typing import Self

from rich.console import Console
from rich.live import Live

from deploy.results.terminal.feed import follow
from deploy.results.terminal.screen import Screen
from protocol.errors import RunError
from protocol.keys import Keys
from protocol.scenario import MAX_SLOTS
from protocol.snapshot import Snapshot
from protocol.text import printable

_FRAME_S = 0.25
# Drawing takes at most this share of one core.
_DRAWING_SHARE = 0.02
_LINE_S = 2.0
# These need no line of their own, or the launcher prints them.
_ROUTINE_EVENTS = ("joined", "running", "ended", "failed", "warning")


class Monitor:
    """The dashboard if `live` and on a terminal, and plain lines otherwise.

    It draws in place, with the cursor shown and no mode changed. So nothing is left to restore,
    even after a kill that no handler sees.
    """

    def __init__(self, live: bool, stdout: bool = False) -> None:
        self._console = Console(stderr=not stdout, markup=False, highlight=False, emoji=False)
        usable = self._console.file.isatty() and not self._console.is_dumb_terminal
        self._live = None
        if live and usable:
            self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._latest: Snapshot | None = None
        self._done = threading.Event()
        self._threads = [threading.Thread(target=self._draw, daemon=True)]
        self._line_at = time.monotonic() + _LINE_S
        self._events_told = -1

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
            self._console.show_cursor(True)
        self._threads[0].start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        for thread in self._threads:
            thread.join(2.0)
        if self._live:
            with contextlib.suppress(OSError):  # the terminal may have gone
                self._live.stop()

    def show(self, snapshot: Snapshot) -> None:
        self._latest = snapshot

    def say(self, text: str) -> None:
        self._console.print(printable(text), soft_wrap=True)

    relay = say

    def running(self) -> None:
        """The snapshots show it."""

    def listening(self, address: str, keys: Keys | None) -> None:
        def feed() -> None:
            period_s = _FRAME_S if self._live else 1.0
            while not self._done.is_set():
                with contextlib.suppress(RunError):
                    for snapshot in follow(address, keys, math.inf, period_s, self._done.is_set):
                        self.show(snapshot)

        self._threads.append(threading.Thread(target=feed, daemon=True))
        self._threads[-1].start()

    def _draw(self) -> None:
        pause_s, drawn = _FRAME_S, None
        with contextlib.suppress(OSError):
            while not self._done.wait(pause_s):
                if (snapshot := self._latest) is None or snapshot is drawn:
                    continue
                started, drawn = time.thread_time(), snapshot
                if self._live:
                    self._live.update(Screen(snapshot), refresh=True)
                else:
                    self._print_lines(snapshot)
                pause_s = max(_FRAME_S, (time.thread_time() - started) / _DRAWING_SHARE)

    def _print_lines(self, now: Snapshot) -> None:
        for event in now.events:
            if event.number > self._events_told and event.kind not in _ROUTINE_EVENTS:
                self.say(f"slot {event.slot:,}: {event.text}")
            self._events_told = max(self._events_told, event.number)
        if time.monotonic() < self._line_at:
            return
        self._line_at = time.monotonic() + _LINE_S
        if now.phase == "joining":
            self.say(f"waiting for UEs: {now.attached} of {now.ues} attached")
            return
        of_all = f" of {now.slots:,}" if now.slots < MAX_SLOTS else ""
        pace = (
            f", {now.late_bids:,} late bids, {now.overrun_slots:,} overruns" if now.realtime else ""
        )
        self.say(
            f"slot {now.slot:,}{of_all}, {now.slots_per_s:,.0f} slots/s, "
            f"{now.met} of {now.targets} targets met, {now.power_w:.4g} W a UE{pace}"
        )
