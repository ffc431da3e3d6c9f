"""A UE that misstates its bids, for the test of section V-D's incentive compatibility."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

from protocol.radio import Radio
from protocol.scenario import Record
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
        honest, tops = super().bid(slot, states, arrivals), self.radio.peak_bids(states)
        return bytes(
            bid and min(max(bid + self._shift, 1), top, bisect_right(self._rates, ue.queue.length))
            for bid, top, ue in zip(honest, tops, self.ues, strict=True)
        )
