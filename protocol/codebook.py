"""The code of a standing report: one of 64 prices, and one of the cell's queue levels.

The price w is the most power that the UE will spend on sending one fragment.
"""

import math
from bisect import bisect_right
from typing import Annotated

import numpy as np
from msgspec import Meta

from protocol.arrays import Floats
from protocol.queue_levels import MIN_LEVELS, queue_levels
from protocol.radio import Radio
from protocol.record import Record
from protocol.scenario import CellSettings
from protocol.schemes import PRICE_CODES

# Prices are a quarter of an octave apart, unless the radio needs a wider range than that gives.
_OCTAVES = (PRICE_CODES - 1) / 4
# The urgent price is this many typical ones, and at least this factor above any fragment's cost.
_URGENT_TYPICALS, _URGENT_MARGIN = 16, 1.5
# The top price is this many urgent ones, so that UEs that are all urgent can still be ranked.
_TOP_URGENTS = 32

_Price = Annotated[float, Meta(ge=1e-100, le=1e100)]


class Codebook(Record, frozen=True, kw_only=True):
    """The prices of the codes rise from the lowest to the top by equal factors."""

    lowest_price_w: _Price
    top_price_w: _Price
    queue_levels: Annotated[
        tuple[Annotated[int, Meta(ge=1, le=10**7)], ...],
        Meta(min_length=MIN_LEVELS, max_length=1_000),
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
    cheapest_w = float((radio.entry_costs_w() / radio.float_rates[1:]).min())
    lowest_w = min(top_w / 2**_OCTAVES, cheapest_w / 2)
    return Codebook(lowest_price_w=lowest_w, top_price_w=top_w, queue_levels=queue_levels(cell))


def urgent_price_w(radio: Radio) -> float:
    """At this price a UE sends, in any channel state, all that the peak power allows."""
    # The extra power for a fragment, from each rate to the next that the peak power allows.
    costs_w = (np.diff(radio.power_w) / np.diff(radio.rates))[radio.allowed[:, 1:]]
    max_cost_w = float(costs_w.max(initial=0))
    return max(_URGENT_TYPICALS * radio.typical_price(), _URGENT_MARGIN * max_cost_w)
