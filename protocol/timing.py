"""When a UE process is asked, when its answers count, and when it sends telemetry."""

import math
from typing import NamedTuple

# Telemetry goes up once in this many slots.
SAMPLE_SLOTS = 500
# In real time, a UE process may be this many answers late and still be sent each period.
_MAX_LATE_ANSWERS = 64


class BsrTimers(NamedTuple):
    """The timers of buffer status reports, under their keys of the cell and with their defaults."""

    bsr_period_slots: int = 10  # the standard's periodicBSR-Timer
    bsr_retry_slots: int = 320  # its retxBSR-Timer
    sr_period_slots: int = 20


class ReportTiming(NamedTuple):
    """A UE process is asked once in F slots, and what it answers takes effect d slots later."""

    delay_slots: int  # d
    period_slots: int  # F

    @property
    def max_unanswered(self) -> int:
        """The messages that a process may owe an answer to."""
        return self.delay_slots // self.period_slots + 1 + _MAX_LATE_ANSWERS

    @property
    def sample_slots(self) -> int:
        """The slots between two samples of telemetry. Each is due before the next is taken."""
        return SAMPLE_SLOTS * math.ceil((self.delay_slots + self.period_slots) / SAMPLE_SLOTS)
