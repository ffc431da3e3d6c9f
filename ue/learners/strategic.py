"""UEs that misstate their bids, for the test of section V-D's incentive compatibility."""

from collections.abc import Sequence

from protocol.radio import Radio
from protocol.record import Record
from protocol.scenario import BidShift
from ue.learners.base import Arrival, Ue
from ue.learners.pds import Pds


def shifted_bid(radio: Radio, bid: int, shift: int, state: int, queue: int) -> int:
    """A bid of 0 stays so. Any other stays above 0, and within the peak power and the queue."""
    return min(max(bid + shift, 1), radio.top_bids[state], radio.queue_bid(queue)) if bid else 0


class StrategicOptions(Record, frozen=True, kw_only=True):
    shift: BidShift = 1


class Strategic(Pds):
    """Bids `shift` rates above what `pds` would. It keeps its true target."""

    Options = StrategicOptions
    keeps_budgets = False

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: StrategicOptions) -> None:
        super().__init__(radio, ues, options)
        self._shift = options.shift

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        honest_bids = super().bid(slot, states, arrivals)
        return bytes(
            shifted_bid(self.radio, bid, self._shift, state, ue.queue.length)
            for bid, state, ue in zip(honest_bids, states, self.ues, strict=True)
        )
