"""The loop of the base-station process: one socket, one station."""

import math
import time
from collections.abc import Callable

from basestation.snapshots import take_snapshot
from basestation.station import Station
from protocol.codec import encode
from protocol.transport import POLL_S, Router

# However many watchers ask, and however often, snapshots take at most this share of the time.
_WATCH_SHARE = 0.01
_MAX_WATCHERS = 32
_BATCH = 32


def serve(station: Station, router: Router, should_stop: Callable[[], bool]) -> None:
    """Run until the station is done."""
    outbox, clock = station.outbox, time.monotonic
    check_at = answer_at = 0.0
    while station.phase != "done":
        bids_due_at = station.bids_due_at
        if bids_due_at < math.inf or not station.awaited:
            ready = router.wait(min(max(station.deadline - clock(), 0.0), POLL_S))
            arrivals = router.receive(1) if ready else []
        else:
            # A batch costs less than its frames one by one. Half are worked on as the rest come.
            arrivals = router.receive(min(max(station.awaited // 2, 1), _BATCH))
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
        while outbox:  # losing a peer can add frames
            failed = router.send(outbox)
            outbox.clear()
            for route in failed:
                station.unreachable(route, now)
        if station.watchers:
            if now >= answer_at:
                started = time.thread_time()
                _answer_watchers(station, router, now)
                answer_at = now + (time.thread_time() - started) / _WATCH_SHARE
            while len(station.watchers) > _MAX_WATCHERS:
                station.watchers.pop()


def _answer_watchers(station: Station, router: Router, now: float) -> None:
    frame = encode(take_snapshot(station, now))
    router.send([(route, frame) for route in station.watchers])
    station.watchers.clear()
