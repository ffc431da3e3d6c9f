"""The monitor of `slotbid bs`, whose lines go to the log."""

import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO, TextIO

import msgspec

from deploy.results.dashboard.monitor import Monitor
from deploy.results.dashboard.progress import Progress, event_line
from deploy.results.log import log
from protocol.keys import Credentials
from protocol.snapshot import Event, Snapshot

_POLL_S = 0.05
_LONGEST_PROGRESS_GAP_S = 60.0
_LEVELS = {
    "lost": logging.WARNING,
    "refused": logging.WARNING,
    "failed": logging.ERROR,
}


class StationLog(Monitor):
    """It reads the events from the record, which has them all and never waits for a reader.

    `on_listening` gets the base station's address, and a client's credentials.
    """

    _folder: Path

    def __init__(
        self,
        stream: TextIO,
        live: bool,
        stop_run: Callable[[], None],
        on_listening: Callable[[str, Credentials | None], None],
    ) -> None:
        super().__init__(stream, live, stop_run)
        self._progress = Progress(time.monotonic(), _LONGEST_PROGRESS_GAP_S)
        self._on_listening = on_listening

    def recording(self, folder: Path) -> None:
        self._folder = folder

    def listening(self, address: str, credentials: Credentials | None) -> None:
        super().listening(address, credentials)
        log.info("The record is in %s", self._folder)
        self._on_listening(address, credentials)
        events, has_ended = (self._folder / "events.jsonl").open("rb"), threading.Event()
        follower = threading.Thread(target=_follow, args=(events, has_ended), daemon=True)
        follower.start()
        for handler in log.handlers:
            self._exit.callback(handler.flush)  # so that the result comes after the last event
        self._exit.callback(follower.join)
        self._exit.callback(has_ended.set)

    def say(self, text: str, is_routine: bool = False) -> None:
        self.screen.add_note(text, time.monotonic(), is_news=not is_routine)
        log.log(logging.INFO if is_routine else logging.WARNING, "%s", text)

    def relay(self, text: str) -> None:
        log.info("%s", text)

    def _show_plainly(self, snapshot: Snapshot, now: float) -> None:
        if line := self._progress.line(snapshot, now):
            self.relay(line)


def _follow(events: BinaryIO, has_ended: threading.Event) -> None:
    unfinished, is_last = b"", False
    with events:
        while not is_last:
            is_last = has_ended.wait(_POLL_S)
            *lines, unfinished = (unfinished + events.read()).split(b"\n")
            for line in lines:
                event = msgspec.json.decode(line, type=Event)
                if event.kind != "warning":  # which the launcher passes to `say`
                    log.log(_LEVELS.get(event.kind, logging.INFO), "%s", event_line(event))
