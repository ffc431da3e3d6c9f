"""When slots open and close: in lockstep with the UEs, or by the wall clock."""

import math

from basestation.job import Job
from basestation.statistics.histogram import TimeHistogram
from protocol.errors import PeerError
from protocol.scenario import CellSettings
from protocol.summary import Timeliness

# A cell in real time has kept the pace if this share of its slots had every bid in time.
_ON_TIME_SHARE = 0.99
# A paced cell has kept it if 99 % of its slots opened within this time, or within two slots.
_TOLERATED_LAG_MS = 25


class Clock:
    """Lockstep: each slot waits for every bid, and the next opens at once unless a user slows it.

    Times are in seconds. `speed` is the cell's time over the wall clock's, and here an upper limit.
    """

    # None if slots have no deadline.
    timeliness: Timeliness | None = None

    def __init__(self, cell: CellSettings, speed: float) -> None:
        self._is_lockstep = speed == math.inf
        self._slot_ms, self._answer_slots = cell.slot_ms, cell.report_timing.delay_slots + 1
        self._started_at: float | None = None
        self._earlier_s = 0.0
        self.set_speed(speed, 0, 0.0)

    def set_speed(self, speed: float, slot: int, now: float) -> None:
        """It holds from this slot on, whose time is now."""
        self.speed, self._slot_s = speed, self._slot_ms / speed / 1e3
        self._origin = now - slot * self._slot_s
        # The time that a UE process has for an answer.
        self.answer_ms = math.inf if self._is_lockstep else self._answer_slots * self._slot_s * 1e3

    def start(self, slot: int, now: float) -> None:
        """Slots run from now on, beginning with this one."""
        self._started_at, self._origin = now, now - slot * self._slot_s

    def stop(self, now: float) -> None:
        self._earlier_s, self._started_at = self.running_s(now), None

    def running_s(self, now: float) -> float:
        return self._earlier_s + (0.0 if self._started_at is None else now - self._started_at)

    def opens_at(self, slot: int) -> float:
        """The slot may not open before this time. With one origin, no error can build up."""
        return self._origin + slot * self._slot_s

    def closes_at(self, slot: int) -> float:
        """At this time the slot is decided without the bids that are missing."""
        return math.inf

    def skipped(self, slot: int, end_slot: int, now: float) -> int:
        """How many of the slots from this one to `end_slot` are given up."""
        return 0

    def note_opening(self, slot: int, now: float) -> None:
        return

    def note_late_bids(self, count: int) -> None:
        """Bids have come for a slot that is closed. Without a deadline, that is the UE's fault."""
        raise PeerError("stale")

    def lag_ms(self, share: float) -> float | None:
        """How long after their time `share` of the slots had opened, if slots can run late."""
        return None

    def is_behind(self, slot: int, now: float) -> bool:
        """Whether this slot, which is the present one, is later than is tolerated."""
        return False

    def has_kept_pace(self, slots: int) -> bool | None:
        """Since the speed was last set. `slots` are the run's. None if there is no pace to keep."""
        return None


class Paced(Clock):
    """No slot opens early, and each waits for every bid. After a late one, the next catch up."""

    def __init__(self, cell: CellSettings, speed: float) -> None:
        self._lags = TimeHistogram()  # of the whole run
        super().__init__(cell, speed)

    def set_speed(self, speed: float, slot: int, now: float) -> None:
        super().set_speed(speed, slot, now)
        self._lags_at_speed = TimeHistogram()

    def note_opening(self, slot: int, now: float) -> None:
        lag_ms = (now - self.opens_at(slot)) * 1e3
        self._lags.add(lag_ms)
        self._lags_at_speed.add(lag_ms)

    def lag_ms(self, share: float) -> float:
        return self._lags.quantile_ms(share)

    def has_kept_pace(self, slots: int) -> bool:
        return self._lags_at_speed.quantile_ms(0.99) <= self._tolerated_lag_ms

    def is_behind(self, slot: int, now: float) -> bool:
        return (now - self.opens_at(slot)) * 1e3 > self._tolerated_lag_ms

    @property
    def _tolerated_lag_ms(self) -> float:
        return max(_TOLERATED_LAG_MS, 2e3 * self._slot_s)


class RealTime(Clock):
    """A slot closes when its time is up, and one whose time has wholly passed is given up."""

    timeliness: Timeliness

    def __init__(self, cell: CellSettings, speed: float) -> None:
        self.timeliness = Timeliness()
        super().__init__(cell, speed)

    def set_speed(self, speed: float, slot: int, now: float) -> None:
        super().set_speed(speed, slot, now)
        self._earlier_on_time_slots, self._first_slot = self.timeliness.on_time_slots, slot

    def closes_at(self, slot: int) -> float:
        return self.opens_at(slot + 1)

    def skipped(self, slot: int, end_slot: int, now: float) -> int:
        present_slot = math.floor((now - self._origin) / self._slot_s)
        skipped = max(min(present_slot, end_slot) - slot, 0)
        self.timeliness.overrun_slots += skipped
        return skipped

    def note_late_bids(self, count: int) -> None:
        self.timeliness.late_bids += count

    def has_kept_pace(self, slots: int) -> bool:
        on_time_slots = self.timeliness.on_time_slots - self._earlier_on_time_slots
        return on_time_slots >= _ON_TIME_SHARE * (slots - self._first_slot)


def make_clock(job: Job) -> Clock:
    cell = job.scenario.cell
    if job.realtime:
        return RealTime(cell, job.speed)
    return Paced(cell, job.speed) if job.paced else Clock(cell, math.inf)
