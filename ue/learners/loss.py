"""The price of a full buffer: (24) for a second constraint, on the share of packets dropped.

With N packets in a buffer of B, sending a fragment is worth κ·(N + 1)/(B + 1) against the risk of
a drop.
"""

from math import exp, inf, log

from protocol.radio import Radio
from ue.learners.base import Ue
from ue.learners.bid_table import BidTable, fragment_prices_w
from ue.learners.circuit import bid_table_for

# κ starts at this many typical prices, and stays within this factor of that.
_INITIAL_PRICES, _RANGE = 2.0, 1e4
# Each drop raises log κ by this much.
_STEP = 0.1
# κ settles where this share of the target is lost. The rest pays for the drops on the way there.
_AIMED_SHARE = 0.7
# The urgency is 2 when the free places and the allowed drops come to this share of the buffer.
_URGENT_SHARE = 0.4
# Under a budget, drops may make up this share of the late packets.
_SHARE_OF_LATE = 0.5


class LossPrice:
    """Tracks the price of dropping a packet, for one UE with a bounded buffer."""

    def __init__(self, ue: Ue, radio: Radio) -> None:
        assert ue.group.buffer_packets
        self._queue = ue.queue
        self._buffer_packets, self._loss = ue.group.buffer_packets, ue.group.loss
        if budget := ue.group.budget:  # a dropped packet is also late
            self._loss = min(self._loss, _SHARE_OF_LATE * (1 - budget.within))
        self._initial_w = _INITIAL_PRICES * radio.typical_price()
        self._log_rise = 0.0  # of κ, over its start
        # The queue's counts under earlier learners, and at the latest update of κ.
        self._earlier_packets = self._packets = ue.queue.packets_arrived
        self._earlier_dropped = self._dropped = ue.queue.dropped

    def price_w(self) -> float:
        queue = self._queue
        dropped, packets = queue.dropped - self._dropped, queue.packets_arrived - self._packets
        self._dropped, self._packets = queue.dropped, queue.packets_arrived
        self._log_rise += _STEP * (dropped - _AIMED_SHARE * self._loss * packets)
        self._log_rise = min(max(self._log_rise, -log(_RANGE)), log(_RANGE))
        fullness = (len(queue.packets) + 1) / (self._buffer_packets + 1)
        return self._initial_w * exp(self._log_rise) * fullness

    def urgency(self) -> float:
        """The factor on a standing price. κ learns only from drops, and this acts before them."""
        queue = self._queue
        packets = queue.packets_arrived - self._earlier_packets
        allowed_drops = self._loss * packets - (queue.dropped - self._earlier_dropped)
        slack_packets = self._buffer_packets - len(queue.packets) + allowed_drops
        if slack_packets <= 0:
            return inf
        tightness = _URGENT_SHARE * self._buffer_packets / slack_packets
        return 1 + tightness**4

    def steady_slots(self) -> float:
        """How long that price stays, unless the queue changes. A drop does not change the queue."""
        return 1 if len(self._queue.packets) == self._buffer_packets else inf


def price_table(radio: Radio) -> BidTable:
    """A table of one UE whose thresholds are prices w. Its bids maximise w·r − P(x, r)."""
    table = bid_table_for(radio)
    table.rewrite(lambda power_w, lower: fragment_prices_w(radio, power_w, lower)[None])
    return table
