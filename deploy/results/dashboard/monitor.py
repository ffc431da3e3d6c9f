"""Follows a run on the terminal from a thread of its own, so that no terminal delays a slot."""

import contextlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Self, TextIO

from deploy.results.dashboard.display import Display
from deploy.results.dashboard.feed import POLL_S, Feed, MemoryConnection
from deploy.results.dashboard.keys import Paste
from deploy.results.dashboard.progress import Progress
from deploy.results.dashboard.screen import Screen
from deploy.results.dashboard.terminal import Terminal, has_full_screen
from protocol.control import Command, Reply
from protocol.errors import RunError
from protocol.keys import Credentials
from protocol.query import Query
from protocol.snapshot import Ending, Snapshot
from protocol.text import printable
from protocol.transport import Dealer

# A frame follows the last after this time, or later if drawing would take more than this share of
# a core. A cell that runs fewer slots a second than this has time to spare, and gets more frames.
_FRAME_S, _DRAWING_SHARE = 0.25, 0.01
_SLOW_FRAME_S, _SLOW_SLOTS_PER_S = 0.1, 100
_PLAIN_S, _IDLE_POLL_S = 1.0, 0.05
# With no snapshot, the last one is drawn again after this time, which shows the silence.
_STALE_S = 2.5
# After a key, the frame waits this long for a snapshot that suits it. Further snapshots follow at
# once, since a step's slot and a UE's detail take a round trip of their own.
_KEY_WAIT_S, _SNAPSHOTS_AFTER_KEY = 0.03, 3
# A cell in this process lets the dashboard's thread run after this time, where 5 ms is usual.
_SWITCH_S = 0.001
# A watcher gives a silent base station up. One whose run is done is still making the result.
_GONE_AFTER_S, _RESULT_WAIT_S = 6.0, 60.0


class Monitor(Display):
    """The dashboard if `live` and in the foreground of a terminal, and plain lines otherwise.

    A launcher gives `stop_run`. Its dashboard may command the cell, and follows it to the end.
    """

    def __init__(
        self, stream: TextIO, live: bool, stop_run: Callable[[], None] | None = None
    ) -> None:
        self._stream, self._stop_run = stream, stop_run
        self.token = os.urandom(16) if stop_run else b""
        self._terminal = Terminal(stream) if live and has_full_screen(stream) else None
        self.screen = Screen(self.token, bool(self._terminal and self._terminal.has_keys))
        self._progress = Progress(time.monotonic())
        self._feed: Feed | None = None
        self._commands: list[Command] = []  # that wait for the feed
        self._query: Query | None = None
        self._ask_at, self._draw_at, self._drawing_s = 0.0, math.inf, 0.0
        self._urgent_snapshots = 0
        self._exit, self._done = contextlib.ExitStack(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._failure: Exception | None = None
        self.ending: Ending | None = None

    def __enter__(self) -> Self:
        if self._terminal:
            self._exit.enter_context(self._terminal.released_on_signals())
            self._terminal.hold()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._exit:
            self._done.set()
            self._thread.join(2.0)

    def close(self) -> None:
        """Give the terminal back at once."""
        self._done.set()
        if self._terminal:
            self._terminal.close()

    def watch(self, feed: Feed) -> None:
        """Until the run ends, the base station falls silent, or the user leaves."""
        self._feed = feed
        self._thread.join()
        if self._failure:
            raise self._failure

    def listening(self, address: str, credentials: Credentials | None) -> None:
        self._feed = Feed(Dealer(address, credentials), address, math.inf)

    def in_memory(self) -> MemoryConnection:
        if self._terminal:
            sys.setswitchinterval(_SWITCH_S)
        connection = MemoryConnection()
        self._feed = Feed(connection, "this process", math.inf)
        return connection

    def say(self, text: str, is_routine: bool = False) -> None:
        self.screen.add_note(text, time.monotonic(), is_news=not is_routine)
        self.relay(text)

    def relay(self, text: str) -> None:
        """While the dashboard is shown, the terminal holds this back for afterwards."""
        print(printable(text), file=self._stream, flush=True)

    def _run(self) -> None:
        try:
            while not self._done.is_set():
                self._take_turn()
        except (RunError, OSError) as error:
            self._failure = error
        finally:
            if self._terminal and not self._done.is_set():
                self._terminal.close()
            if self._feed:
                self._feed.close()

    def _take_turn(self) -> None:
        terminal = self._terminal if self._terminal and self._terminal.hold() else None
        is_waiting = self._feed and self._feed.is_owed and self._feed.silent_s < _FRAME_S
        if terminal:
            self._take_input(terminal.read_keys(POLL_S if is_waiting else _IDLE_POLL_S))
        else:
            self._done.wait(_IDLE_POLL_S)
        if feed := self._feed:
            self._take_answers(feed, is_plain=terminal is None)
            self._ask(feed, terminal)
            if terminal and self.screen.snapshot:
                self._draw_if_due(terminal, feed)
            self._leave_if_over(feed)

    def _take_input(self, keys: list[str] | Paste) -> None:
        if not keys:
            return
        now = time.monotonic()
        if isinstance(keys, Paste):
            self.screen.paste(keys.text, now)
        else:
            self._commands += filter(None, [self.screen.press(key, now) for key in keys])
        if self.screen.has_quit:
            (self._stop_run or self._done.set)()
        self._hurry(now)

    def _hurry(self, now: float) -> None:
        self._urgent_snapshots, self._query = _SNAPSHOTS_AFTER_KEY, None
        self._draw_at = min(self._draw_at, now + _KEY_WAIT_S)

    def _take_answers(self, feed: Feed, is_plain: bool) -> None:
        now = time.monotonic()
        for answer in feed.take():
            match answer:
                case Snapshot():
                    self.screen.show(answer, now)
                    self._urgent_snapshots = max(self._urgent_snapshots - 1, 0)
                    self._ask_at = now + (_PLAIN_S if is_plain else self._frame_s(answer))
                    if answer.query == self._query:
                        self._draw_at = now
                    if is_plain:
                        self._show_plainly(answer, now)
                case Reply():
                    self.screen.show_reply(answer, now)
                    self._hurry(now)
                case Ending():
                    self.ending = answer

    def _show_plainly(self, snapshot: Snapshot, now: float) -> None:
        for line in self._progress.lines(snapshot, now):
            self.relay(line)

    def _frame_s(self, now: Snapshot) -> float:
        if self._urgent_snapshots:
            return 0.0
        if now.phase != "running":
            return _FRAME_S
        if now.speed and now.speed * 1e3 / now.slot_ms <= _SLOW_SLOTS_PER_S:
            return _SLOW_FRAME_S
        return max(_FRAME_S, self._drawing_s / _DRAWING_SHARE)

    def _ask(self, feed: Feed, terminal: Terminal | None) -> None:
        # A command to a silent base station could reach the next one that takes its port.
        while self._commands and self.screen.snapshot and feed.silent_s < _FRAME_S:
            feed.command(self._commands.pop(0))
        query = self.screen.query(*terminal.size) if terminal else Query()
        if query != self._query:
            self._query = query
            feed.ask(query, is_urgent=terminal is not None)
        elif not feed.is_owed and time.monotonic() >= self._ask_at:
            feed.ask(query, is_urgent=self._urgent_snapshots > 0)

    def _draw_if_due(self, terminal: Terminal, feed: Feed) -> None:
        now = time.monotonic()
        if terminal.needs_frame:
            self._draw_at = min(self._draw_at, now + _KEY_WAIT_S)
        if now >= self._draw_at:
            started, size = time.thread_time(), terminal.size
            terminal.draw(self.screen.lines(*size, now, feed.silent_s), size)
            self._drawing_s = time.thread_time() - started
            self._draw_at = now + _STALE_S

    def _leave_if_over(self, feed: Feed) -> None:
        if self._stop_run or not self.screen.snapshot:
            return
        is_making_result = self.screen.snapshot.phase == "done"
        if self.ending or feed.silent_s > (_RESULT_WAIT_S if is_making_result else _GONE_AFTER_S):
            self._done.set()
