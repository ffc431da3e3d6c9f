"""A UE that misstates its bids, for the test of section V-D's incentive compatibility."""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from protocol.radio import Radio
from protocol.record import Record
from ue.learners.base import Arrival, Ue
from ue.learners.pds import Pds


class StrategicOptions(Record, frozen=True, kw_only=True):
    shift: Annotated[int, Meta(ge=-63, le=63)] = 1


class Strategic(Pds):
    """Bids `shift` rates above what `pds` would, if that bids at all. It keeps its true target."""

    Options = StrategicOptions

    def __init__(self, radio: Radio, ues: Sequence[Ue], options: StrategicOptions) -> None:
        super().__init__(radio, ues, options)
        self._shift = options.shift

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        honest_bids = super().bid(slot, states, arrivals)
        return bytes(
            self._misstate(bid, state, ue.queue.length) if bid else 0
            for bid, state, ue in zip(honest_bids, states, self.ues, strict=True)
        )

    def _misstate(self, bid: int, state: int, queue: int) -> int:
        """It stays above 0, and within the peak power and the queue."""
        radio = self.radio
        return min(max(bid + self._shift, 1), radio.top_bids[state], radio.queue_bid(queue))
