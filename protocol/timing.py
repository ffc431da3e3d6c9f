"""When a UE process is asked, when its answers count, and when it sends telemetry."""

import math
from typing import NamedTuple

# Telemetry goes up once in this many slots.
SAMPLE_SLOTS = 500
# In real time, a UE process may be this many answers late and still be sent each period.
_MOST_LATE_ANSWERS = 64


class ReportTiming(NamedTuple):
    """A UE process is asked once in F slots, and what it answers takes effect d slots later."""

    delay_slots: int  # d
    period_slots: int  # F

    @property
    def mean_wait_slots(self) -> float:
        """From a packet's arrival until a report of it can take effect."""
        return self.delay_slots + (self.period_slots - 1) / 2

    @property
    def most_unanswered(self) -> int:
        """The messages that a process may owe an answer to."""
        return self.delay_slots // self.period_slots + 1 + _MOST_LATE_ANSWERS

    @property
    def sample_slots(self) -> int:
        """The slots between two samples of telemetry. Each is due before the next is taken."""
        return SAMPLE_SLOTS * math.ceil((self.delay_slots + self.period_slots) / SAMPLE_SLOTS)
