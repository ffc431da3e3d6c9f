"""Wires the daemons' own state machines together in one process, with real frames and no socket."""

import time
from collections.abc import Callable
from typing import NamedTuple

from basestation.station import Station
from basestation.watchers.service import BUSY_POLL_S, Watchers
from deploy.results.dashboard.feed import MemoryConnection
from protocol.messages import Hello
from ue.link import Link

_ROUTE = b"memory"
_CHECK_S = 0.05


class LocalWatcher(NamedTuple):
    """The dashboard of a cell that has no socket."""

    connection: MemoryConnection
    watchers: Watchers

    def serve(self, station: Station, now: float) -> None:
        while self.connection.up:
            station.receive(b"dashboard", self.connection.up.popleft(), now)
        if self.watchers.is_busy:
            self.connection.down.extend(frame for _, frame in self.watchers.serve(now))


def link_for(station: Station, now: float) -> Link:
    """One that holds all of the cell's UEs."""
    ues = station.job.scenario.ues
    return Link(Hello(token=b"in-process token", count=ues, first_id=0, host="in-process"), now)


def run_in_process(
    station: Station,
    should_stop: Callable[[], bool] = lambda: False,
    watcher: LocalWatcher | None = None,
) -> None:
    clock, outbox = time.monotonic, station.outbox
    now = check_at = clock()
    check_s = BUSY_POLL_S if watcher else _CHECK_S
    link = link_for(station, now)
    station.receive(_ROUTE, link.hello(now), now)
    while station.phase != "done":
        if outbox:
            for reply in link.receive(outbox.pop(0)[1], now):
                now = clock()
                if now >= station.deadline:
                    station.tick(now)
                station.receive(_ROUTE, reply, now)
        else:
            if link.state == "finished":
                station.unreachable(_ROUTE, now)
            if (pause_s := station.deadline - clock()) > 0:
                time.sleep(min(pause_s, check_s))
            station.tick(now := clock())
        if now >= check_at:
            check_at = now + check_s
            if should_stop():
                station.stop(now)
            if watcher:
                watcher.serve(station, now)
