"""The ten bits of a standing report: six for a UE's price, and four for its queue.

The price w is the most power that the UE will spend on sending one fragment.
"""

import math
from bisect import bisect_right
from typing import Annotated

import numpy as np
from msgspec import Meta

from protocol.arrays import Floats
from protocol.radio import Radio
from protocol.scenario import CellSettings, Record

PRICE_CODES, QUEUE_CODES = 64, 16
STANDING_REPORT_BITS = 10
_STEPS_PER_OCTAVE = 4
# The highest price is this many typical ones. With many more, urgent UEs in fades would take the
# capacity that the others need.
_TOP_PRICE_TYPICALS = 16
# It is also this much above the dearest fragment that the peak power allows, so that a UE in any
# channel state can have any of its rates.
_TOP_PRICE_MARGIN = 1.5
# So many queue levels lead up to the top rate. With a top rate of 7, the others span these lengths.
_SHORT_LEVELS = 7
_LONG_LEVELS_FROM, _LONG_LEVELS_TO = 8, 128
# The last level must outlast d + F slots at the top rate. So past this many, it grows with them.
_LONG_LEVEL_SLOTS = 10


class Codebook(Record, frozen=True, kw_only=True):
    top_price_w: Annotated[float, Meta(ge=1e-100, le=1e100)]
    queue_levels: Annotated[
        tuple[Annotated[int, Meta(ge=1, le=10**7)], ...],
        Meta(min_length=QUEUE_CODES, max_length=QUEUE_CODES),
    ]

    def prices_w(self) -> Floats:
        """[price code]."""
        steps_below_top = PRICE_CODES - 1 - np.arange(PRICE_CODES)
        return np.array([self.top_price_w / 2 ** (n / _STEPS_PER_OCTAVE) for n in steps_below_top])

    def price_steps(self, price_w: float) -> float:
        """Where a price lies among the codes. Rounded, this is its code."""
        if price_w <= 0:
            return 0.0
        octaves = math.log2(price_w) - math.log2(self.top_price_w)
        return min(max(PRICE_CODES - 1 + _STEPS_PER_OCTAVE * octaves, 0.0), PRICE_CODES - 1.0)

    def queue_code(self, fragments: int) -> int:
        """Rounded down, so that nothing is granted that is not there. −1 below the first level."""
        return bisect_right(self.queue_levels, fragments) - 1


def codebook_for(cell: CellSettings) -> Codebook:
    return Codebook(top_price_w=_top_price_w(Radio(cell)), queue_levels=_queue_levels(cell))


def _top_price_w(radio: Radio) -> float:
    fragment_costs_w = np.diff(radio.power_w) / np.diff(radio.rates)  # [state, k]
    dearest_w = float(fragment_costs_w.max(initial=0, where=radio.allowed[:, 1:]))
    return max(_TOP_PRICE_TYPICALS * radio.typical_price(), _TOP_PRICE_MARGIN * dearest_w)


def _queue_levels(cell: CellSettings) -> tuple[int, ...]:
    """With the default rates and timing: 1 to 8, 11, 16, 22, 32, 45, 64, 90 and 128."""
    rates, top_rate, timing = cell.rates[1:], cell.rates[-1], cell.report_timing
    short = list(rates)
    if len(rates) > _SHORT_LEVELS:
        short = [round(level) for level in np.geomspace(rates[0], top_rate, _SHORT_LEVELS)]
    scale = top_rate / _SHORT_LEVELS
    last = _LONG_LEVELS_TO * scale * max(sum(timing) / _LONG_LEVEL_SLOTS, 1)
    long = np.geomspace(_LONG_LEVELS_FROM * scale, last, QUEUE_CODES - len(short))
    levels = [0]
    for level in [*short, *long.round(6)]:
        levels.append(max(int(level), levels[-1] + 1))
    return tuple(levels[1:])
