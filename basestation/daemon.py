"""The loop of the base-station process: one socket, one station."""

import time
from collections.abc import Callable

from basestation.snapshots import take_snapshot
from basestation.station import Station
from protocol.codec import encode
from protocol.transport import POLL_S, Router

# However many watchers ask, and however often, snapshots take at most this share of the time.
_WATCH_SHARE = 0.01
_MAX_WATCHERS = 32


def serve(station: Station, router: Router, should_stop: Callable[[], bool]) -> None:
    """Run until the station is done."""
    outbox, send, clock = station.outbox, router.send, time.monotonic
    realtime = station.job.realtime
    check_at = answer_at = 0.0
    while station.phase != "done":
        ready = not realtime or router.wait(min(max(station.deadline - clock(), 0.0), POLL_S))
        arrival = router.receive() if ready else None
        now = clock()
        if now >= station.deadline:
            station.tick(now)
        if arrival:
            station.receive(*arrival, now)
        if now >= check_at:
            check_at = now + POLL_S / 2
            if should_stop():
                station.stop(now)
        if outbox:
            # Losing a peer can add frames, which this same pass then sends.
            for route, frame in outbox:
                if not send(route, frame):
                    station.unreachable(route, now)
            outbox.clear()
        if station.watchers:
            if now >= answer_at:
                started = time.thread_time()
                _answer_watchers(station, router, now)
                answer_at = now + (time.thread_time() - started) / _WATCH_SHARE
            while len(station.watchers) > _MAX_WATCHERS:
                station.watchers.pop()


def _answer_watchers(station: Station, router: Router, now: float) -> None:
    frame = encode(take_snapshot(station, now))
    while station.watchers:
        router.send(station.watchers.pop(), frame)
