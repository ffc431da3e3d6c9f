"""Answers the requests that a station has collected, within a small share of its time."""

import time

from basestation.station import Station
from basestation.watchers.commands import Commands, Planner
from basestation.watchers.snapshots import take_snapshot
from protocol.codec import encode
from protocol.query import Query, Watch
from protocol.snapshot import Ending

Frames = list[tuple[bytes, bytes]]  # each after its route

# However many watchers ask, and however often, snapshots take at most this share of the time while
# slots run. They may take the larger share while a user is pressing keys.
_SHARE, _URGENT_SHARE = 0.01, 0.1
_MAX_WATCHERS = 32
# While it `is_busy`, its owner calls `serve` at least this often.
BUSY_POLL_S = 0.005


class Watchers:
    """`token` is that of the dashboard that may always command the cell."""

    def __init__(self, station: Station, planner: Planner, token: bytes) -> None:
        self._station, self._commands = station, Commands(station, planner, token)
        # By route: each watcher's latest request, and those that are not yet answered.
        self._known: dict[bytes, Watch] = {}
        self._owed: dict[bytes, Watch] = {}
        self._answered_at = self._cost_s = 0.0

    @property
    def is_busy(self) -> bool:
        return bool(self._station.requests or self._owed or self._commands.waiting)

    def serve(self, now: float) -> Frames:
        """The frames for watchers. The station's own outbox may have grown too."""
        self._take_requests(now)
        self._commands.advance(now)
        frames = self._replies()
        if self._owed and now >= self._answered_at + self._cost_s / self._share():
            self._station.statistics.accumulate()  # which is due anyway, and so no cost
            started = time.thread_time()
            frames += self._snapshots(self._owed, now)
            self._answered_at, self._cost_s = now, time.thread_time() - started
            self._owed = {}
        return frames

    def _take_requests(self, now: float) -> None:
        station = self._station
        while station.requests:
            route, request = station.requests.popleft()
            if not isinstance(request, Watch):
                self._commands.take(route, request, now)
                continue
            for watchers in (self._known, self._owed):
                watchers.pop(route, None)
                watchers[route] = request
                if len(watchers) > _MAX_WATCHERS:
                    del watchers[next(iter(watchers))]

    def _share(self) -> float:
        is_urgent = any(watch.is_urgent for watch in self._owed.values())
        return _URGENT_SHARE if is_urgent or self._station.phase == "paused" else _SHARE

    def _replies(self) -> Frames:
        replies, self._commands.replies = self._commands.replies, []
        return [(route, encode(reply)) for route, reply in replies]

    def _snapshots(self, watchers: dict[bytes, Watch], now: float) -> Frames:
        frames: dict[Query, bytes] = {}
        for watch in watchers.values():
            if watch.query not in frames:
                snapshot = take_snapshot(self._station, now, watch.query)
                frames[watch.query] = encode(snapshot)
                self._ask_the_ues(watch, now)
        return [(route, frames[watch.query]) for route, watch in watchers.items()]

    def _ask_the_ues(self, watch: Watch, now: float) -> None:
        """Their answers come in time for the watcher's next snapshot."""
        station, ue = self._station, watch.query.opened_ue
        if station.phase not in ("running", "paused"):
            return
        is_urgent = watch.is_urgent or station.is_paused_by_user
        if ue is not None and (peer := station.registry.holders.get(ue)):
            station.details.ask(peer, ue, now, is_urgent)
        if watch.query.auction.count and not station.cell.settings.scheme.has_reports:
            station.polls.ask(now, is_urgent)

    def close(self, now: float) -> Frames:
        """The run is done. Each watcher gets a snapshot that says so, and waits for the result."""
        self._take_requests(now)
        self._commands.close()
        return self._replies() + self._snapshots(self._known, now)

    def announce(self, ending: Ending) -> Frames:
        frame = encode(ending)
        return [(route, frame) for route in self._known]
