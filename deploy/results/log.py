"""A daemon's log: one line of standard error for each event, with its time and its level."""

import contextlib
import logging
import queue
import sys
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime

from deploy.results.output import exit_now, explain, write_all
from protocol.errors import RunError
from protocol.text import printable

log = logging.getLogger("slotbid")
# Outside `logging_as` nothing is logged, whatever a plug-in does to the root logger.
log.propagate = False
log.addHandler(logging.NullHandler())
log.setLevel(logging.INFO)

MAX_WAITING_LINES = 100_000
# A daemon that is ending gives up on a reader that has taken no line for this long.
_STUCK_S = 10.0
_FLUSH_S = 0.5


class _Lines(logging.Handler):
    """Writes from a thread of its own, so that no reader of the log can delay a slot."""

    def __init__(self, daemon: str) -> None:
        super().__init__()
        self._daemon = daemon
        self._lines: queue.Queue[str] = queue.Queue()
        self._left_out = 0
        threading.Thread(target=self._write, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() >= MAX_WAITING_LINES:
            self._left_out += 1
        else:
            self._admit_gap()
            self._add(record)

    def _admit_gap(self) -> None:
        if self._left_out:
            text = f"{self._left_out:,} lines are left out here, because the log was not being read"
            self._add(logging.makeLogRecord({"levelname": "WARNING", "msg": text}))
            self._left_out = 0

    def _add(self, record: logging.LogRecord) -> None:
        when = datetime.fromtimestamp(record.created, UTC).astimezone()
        self._lines.put(
            f"{when.isoformat(timespec='milliseconds')} {record.levelname} "
            f"{self._daemon}[{record.process}]: {printable(record.getMessage())}\n"
        )

    def _write(self) -> None:
        # Python could not exit while a blocked thread held the lock of `sys.stderr`.
        while True:
            line = self._lines.get()
            with contextlib.suppress(OSError):  # a daemon outlives the reader of its log
                write_all(2, line.encode(sys.stderr.encoding, "spell out"))
            self._lines.task_done()

    def flush(self, limit_s: float = _FLUSH_S) -> None:
        deadline = time.monotonic() + limit_s
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.002)

    def finish(self) -> None:
        self._admit_gap()
        waiting = 0
        while waiting != (waiting := self._lines.unfinished_tasks):
            self.flush(_STUCK_S)


@contextlib.contextmanager
def logging_as(daemon: str) -> Iterator[None]:
    """Starts a thread. An error that is no refusal of input is logged, and ends the process."""
    handler = _Lines(daemon)
    log.addHandler(handler)
    try:
        yield
    except RunError as error:
        log.error("%s", error)
        sys.exit(1)
    except OSError as error:
        log.error("%s", explain(error))
        handler.finish()
        exit_now(1)
    finally:
        log.removeHandler(handler)
        handler.finish()
