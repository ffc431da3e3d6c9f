"""The loop of the base-station process: one socket, one station."""

import math
import time
from collections.abc import Callable

from basestation.station import Station
from basestation.watchers.service import BUSY_POLL_S, Watchers
from protocol.transport import POLL_S, Router

_BATCH = 32


def serve(
    station: Station, router: Router, watchers: Watchers, should_stop: Callable[[], bool]
) -> None:
    """Run until the station is done."""
    clock = time.monotonic
    check_at, longest_wait_s = 0.0, POLL_S
    while station.phase != "done":
        bids_due_at, awaited = station.bids_due_at, len(station.signalling.awaited)
        if bids_due_at < math.inf or not awaited:
            ready = router.wait(min(max(station.deadline - clock(), 0.0), longest_wait_s))
            arrivals = router.receive(1) if ready else []
        else:
            # A batch costs less than its frames one by one. Half are worked on as the rest come.
            arrivals = router.receive(min(max(awaited // 2, 1), _BATCH))
        now = clock()
        if now >= bids_due_at:
            station.tick(now)  # what came after its slot's end is late
        for route, frame, arrived_at in arrivals:
            station.receive(route, frame, now, arrived_at)
        if now >= station.deadline:
            station.tick(now)
        if now >= check_at:
            check_at = now + POLL_S / 2
            if should_stop():
                station.stop(now)
        _send(station, router, now)
        longest_wait_s = POLL_S
        if watchers.is_busy:
            longest_wait_s = BUSY_POLL_S
            router.send(watchers.serve(now))
            _send(station, router, now)
    router.send(watchers.close(clock()))


def _send(station: Station, router: Router, now: float) -> None:
    while station.outbox:  # losing a peer can add frames
        failed = router.send(station.outbox)
        station.outbox.clear()
        for route in failed:
            station.unreachable(route, now)
