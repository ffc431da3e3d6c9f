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
from protocol.record import Record
from protocol.scenario import CellSettings

PRICE_CODES, QUEUE_CODES = 64, 16
# Prices are a quarter of an octave apart, unless the radio needs a wider range than that gives.
_OCTAVES = (PRICE_CODES - 1) / 4
# The urgent price is this many typical ones, and at least this factor above any fragment's cost.
_URGENT_TYPICALS, _URGENT_MARGIN = 16, 1.5
# The top price is this many urgent ones, so that UEs that are all urgent can still be ranked.
_TOP_URGENTS = 32
# So many queue levels lead up to the top rate. With a top rate of 7, the others span these lengths.
_SHORT_LEVELS = 7
_LONG_LEVELS_FROM, _LONG_LEVELS_TO = 8, 128
# The last level must outlast d + F slots at the top rate. So past this many, it grows with them.
_LONG_LEVEL_SLOTS = 10

_Price = Annotated[float, Meta(ge=1e-100, le=1e100)]


class Codebook(Record, frozen=True, kw_only=True):
    """The prices of the codes rise from the lowest to the top by equal factors."""

    lowest_price_w: _Price
    top_price_w: _Price
    queue_levels: Annotated[
        tuple[Annotated[int, Meta(ge=1, le=10**7)], ...],
        Meta(min_length=QUEUE_CODES, max_length=QUEUE_CODES),
    ]

    def prices_w(self) -> Floats:
        """[price code]."""
        return np.geomspace(self.lowest_price_w, self.top_price_w, PRICE_CODES)

    def price_steps(self, price_w: float) -> float:
        """Where a price lies among the codes. Rounded, this is its code."""
        lowest_w, top_w = self.lowest_price_w, self.top_price_w
        if price_w <= lowest_w:
            return 0.0
        share = math.log(min(price_w, top_w) / lowest_w) / math.log(top_w / lowest_w)
        return (PRICE_CODES - 1) * share

    def queue_code(self, fragments: int) -> int:
        """Rounded down, so that nothing is granted that is not there. −1 below the first level."""
        return bisect_right(self.queue_levels, fragments) - 1


def codebook_for(cell: CellSettings) -> Codebook:
    """At the lowest price, no fragment is worth sending."""
    radio = Radio(cell)
    top_w = _TOP_URGENTS * urgent_price_w(radio)
    lowest_w = min(top_w / 2**_OCTAVES, float(_fragment_costs_w(radio).min(initial=np.inf)) / 2)
    return Codebook(lowest_price_w=lowest_w, top_price_w=top_w, queue_levels=_queue_levels(cell))


def urgent_price_w(radio: Radio) -> float:
    """At this price a UE sends, in any channel state, all that the peak power allows."""
    max_cost_w = float(_fragment_costs_w(radio).max(initial=0))
    return max(_URGENT_TYPICALS * radio.typical_price(), _URGENT_MARGIN * max_cost_w)


def _fragment_costs_w(radio: Radio) -> Floats:
    """The extra power for a fragment, from each rate to the next that the peak power allows."""
    costs_w: Floats = (np.diff(radio.power_w) / np.diff(radio.rates))[radio.allowed[:, 1:]]
    return costs_w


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
