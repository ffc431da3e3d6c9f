"""The queue lengths that a standing report can name. They follow from the rates and the timing."""

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from protocol.scenario import UeCell

# A cell has at least this many levels, and no more if its rates are 0 to 7.
MIN_LEVELS = 16
_SHORT_LEVELS_PER_OCTAVE = 2
# With a top rate of 7, the levels above it span these lengths. They scale with the top rate.
_PAPER_TOP_RATE = 7
_LONG_LEVELS, _LONG_LEVELS_FROM, _LONG_LEVELS_TO = 9, 8, 128
# The last level must outlast d + F slots at the top rate. So past this many, it grows with them.
_LONG_LEVEL_SLOTS = 10


def queue_levels(cell: "UeCell") -> tuple[int, ...]:
    """With the default rates and timing: 1 to 8, 11, 16, 22, 32, 45, 64, 90 and 128.

    Every rate is a level, so that rounding a queue down never lowers the rate that it can fill.
    Half octaves lie between the rates, so that little of a short queue has to wait for a second
    report.
    """
    rates, top_rate = cell.rates[1:], cell.rates[-1]
    steps = math.ceil(_SHORT_LEVELS_PER_OCTAVE * math.log2(top_rate / rates[0]))
    between = (round(rates[0] * 2 ** (k / _SHORT_LEVELS_PER_OCTAVE)) for k in range(steps))
    levels = sorted({*rates, *between})
    scale = top_rate / _PAPER_TOP_RATE
    last = _LONG_LEVELS_TO * scale * max(sum(cell.report_timing) / _LONG_LEVEL_SLOTS, 1)
    count = max(_LONG_LEVELS, MIN_LEVELS - len(levels))
    for level in np.geomspace(_LONG_LEVELS_FROM * scale, last, count).round(6):
        levels.append(max(int(level), levels[-1] + 1))
    return tuple(levels)
