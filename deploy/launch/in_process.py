"""Wires the daemons' own state machines together in one process, with real frames and no socket."""

import time
from collections.abc import Callable

from basestation.snapshots import take_snapshot
from basestation.station import Station
from protocol.snapshot import Snapshot
from ue.link import Link

_ROUTE = b"memory"
_CHECK_S = 0.05
_SNAPSHOT_S = 0.25


def run_in_process(
    station: Station,
    should_stop: Callable[[], bool] = lambda: False,
    show: Callable[[Snapshot], None] | None = None,
) -> None:
    clock, outbox = time.monotonic, station.outbox
    now = check_at = show_at = clock()
    link = Link(b"in-process token", station.job.scenario.ues, 0, now, host="in-process")
    station.receive(_ROUTE, link.hello(now), now)
    while station.phase != "done":
        frames = outbox.copy()
        outbox.clear()
        for _, frame in frames:
            for reply in link.receive(frame, now):
                now = clock()
                if now >= station.deadline:
                    station.tick(now)
                station.receive(_ROUTE, reply, now)
        if not frames:
            if link.finished:
                station.unreachable(_ROUTE, now)
            if (pause_s := station.deadline - clock()) > 0:
                time.sleep(min(pause_s, _CHECK_S))
            station.tick(now := clock())
        if now >= check_at:
            check_at = now + _CHECK_S
            if should_stop():
                station.stop(now)
            if show and now >= show_at:
                show(take_snapshot(station, now))
                show_at = now + max(_SNAPSHOT_S, 100 * (clock() - now))
