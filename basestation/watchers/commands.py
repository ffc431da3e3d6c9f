"""Carries out the commands of the watchers that may give any."""

import hmac
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import takewhile

from msgspec.structs import replace

from basestation.changes import Plan
from basestation.job import Job
from basestation.station import Station
from basestation.watchers.speeds import Speeds
from protocol.arrays import Bools
from protocol.control import NO_CONTROL, RUN_HAS_ENDED, Adjust, Pace, Reply, Set
from protocol.errors import InputError

# Checks a change to a job at a slot, or raises InputError. It is also given which UEs are then
# wanted in the cell, and which have a process.
Planner = Callable[[Job, int, Set | Adjust, Bools, Bools], Plan]
_MAX_WAITING = 32


class Commands:
    """Changes are checked one by one in another thread, since a trace or a floor takes time."""

    def __init__(self, station: Station, planner: Planner, token: bytes) -> None:
        self._station, self._planner, self._token = station, planner, token
        self._speeds = Speeds(station)
        self._thread = ThreadPoolExecutor(1)
        self._plan: Future[Plan] | None = None  # of the first `_planned` commands that wait
        self._planned = 0
        self.waiting: deque[tuple[bytes, Set | Adjust]] = deque()
        self.replies: list[tuple[bytes, Reply]] = []

    def take(self, route: bytes, command: Pace | Set | Adjust, now: float) -> None:
        is_owner = bool(self._token) and hmac.compare_digest(command.token, self._token)
        try:
            if not (is_owner or self._station.job.has_control):
                raise InputError(NO_CONTROL)
            if isinstance(command, Pace):
                self._set_pace(command, now)
                self.replies.append((route, Reply(is_done=True, text="")))
            elif len(self.waiting) < _MAX_WAITING:
                self.waiting.append((route, command))
            else:
                raise InputError(f"{_MAX_WAITING} changes are still being checked; try again")
        except InputError as error:
            self.replies.append((route, Reply(is_done=False, text=str(error))))

    def _set_pace(self, command: Pace, now: float) -> None:
        station = self._station
        match command.action:
            case "toggle" if station.is_paused_by_user:
                station.resume(now)
            case "step" if station.is_paused_by_user:
                station.step(now)
            case "toggle" | "step":
                station.pause(now)
            case "faster":
                self._speeds.faster(now)
            case "slower":
                self._speeds.slower(now)

    def advance(self, now: float) -> None:
        """Apply the change that has been checked, and have the next one checked."""
        station = self._station
        if self._plan and self._plan.done():
            reply = self._apply(self._plan, now)
            self.replies += [(self.waiting.popleft()[0], reply) for _ in range(self._planned)]
            self._plan = None
        if self.waiting and not self._plan:
            command, self._planned = self._next_command()
            slot, presence = station.change_slot, station.presence
            ues = presence.wanted_next(slot), presence.has_process.copy()
            self._plan = self._thread.submit(self._planner, station.job, slot, command, *ues)

    def _next_command(self) -> tuple[Set | Adjust, int]:
        """Also gives how many commands it stands for. A key that adds or removes UEs may repeat
        faster than a change is checked, so its repeats become one change."""
        _, first = self.waiting[0]
        if not isinstance(first, Adjust) or first.load_factor != 1 or first.gain_db:
            return first, 1
        repeats = len([*takewhile(lambda each: each[1] == first, self.waiting)])
        return replace(first, added_ues=first.added_ues * repeats), repeats

    def _apply(self, checked: Future[Plan], now: float) -> Reply:
        if error := checked.exception():
            return Reply(is_done=False, text=str(error))
        plan = checked.result()
        if not (plan.changes or plan.present):
            return Reply(is_done=True, text="Nothing is changed, since the cell is already so.")
        try:
            self._station.change(plan, now)
        except InputError as error:
            return Reply(is_done=False, text=str(error))
        return Reply(is_done=True, text=f"From slot {self._station.change_slot:,}, {plan.text}")

    def close(self) -> None:
        too_late = Reply(is_done=False, text=RUN_HAS_ENDED)
        self.replies += [(route, too_late) for route, _ in self.waiting]
        self.waiting.clear()
        self._thread.shutdown(wait=False)
