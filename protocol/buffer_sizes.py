"""NR's short buffer status report (BSR): five bits that give an upper bound on a UE's queue."""

import math
from bisect import bisect_left

from protocol.scenario import UeCell

BSR_INDICES = 32
# TS 38.321, table 6.1.3.1-1: the most bytes for indices 0 to 30. Index 31 stands for any more.
BUFFER_SIZES_BYTES = (0, *(math.ceil(10 * 15_000 ** (step / 29)) for step in range(30)))


class BufferSizes:
    """The same table in fragments. A queue holds whole ones, so each bound is rounded down."""

    def __init__(self, cell: UeCell) -> None:
        self._bounds = [8 * size // cell.fragment_bits for size in BUFFER_SIZES_BYTES]
        # The last index has no bound. It is read as enough to send until the next report is in.
        slots_to_next_report = cell.bsr_timers.bsr_period_slots + sum(cell.report_timing)
        self.fragments = (*self._bounds, self._bounds[-1] + cell.rates[-1] * slots_to_next_report)

    def index(self, queue: int) -> int:
        return bisect_left(self._bounds, queue)
