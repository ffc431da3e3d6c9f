"""What the schemes share in which a UE reports now and then, and is bid for in between.

A message brings the grants of a whole period. The UEs play them in order, each after the arrivals
up to its slot, so the queues and the delays are those of a device that heard each grant at once.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Sequence

from protocol import messages as m
from protocol.codec import decode_period, encode_slot
from protocol.errors import PeerError
from ue.device import Device
from ue.learners.base import Arrival
from ue.signalling.base import Signalling


class Periodic(Signalling):
    decode = staticmethod(decode_period)

    def __init__(self, welcome: m.Welcome, device: Device) -> None:
        super().__init__(welcome, device)
        self._with_data: list[m.PlacedReport] = []
        # The slots and answers that the base station may still lack, the latest last.
        self._answers: deque[tuple[int, bytes]]
        self._answers = deque(maxlen=welcome.cell.report_timing.max_unanswered)

    @abstractmethod
    def _note_arrivals(self, arrivals: Sequence[Arrival]) -> None:
        """These packets have been queued."""

    @abstractmethod
    def _transmit(self, slot: int, ue: int, fragments: int, state: int) -> int | None:
        """Use a grant. Gives the code of the report that rides on the data, if one does."""

    @abstractmethod
    def _reports_alone(self, slot: int) -> list[m.PlacedReport]:
        """The reports that are sent at the end of a period, in the order of their UEs."""

    def take_grants(self, message: m.Period) -> None:
        self._check(message)
        device, (end_slot, length, grants) = self._device, message
        self._with_data = []
        for place, (offset, ue, bid, state) in enumerate(grants):
            slot = end_slot - length + offset
            self._note_arrivals(device.admit(slot, is_past=True))
            if (code := self._transmit(slot, ue, device.radio.rates[bid], state)) is not None:
                self._with_data.append((place, code))
        if length:
            self._note_arrivals(device.admit(end_slot - 1, is_past=True))

    def answer(self, slot: int) -> bytes:
        self._note_arrivals(self._device.admit(slot))
        frame = encode_slot((slot, self._with_data, self._reports_alone(slot)))
        self._answers.append((slot, frame))
        return frame

    def answer_again(self, slot: int) -> bytes:
        for answered_slot, frame in reversed(self._answers):
            if answered_slot == slot:
                return frame
        raise PeerError("stale")

    def resume(self, welcome: m.Welcome) -> None:
        """The base station sends again every period whose answer it lacks."""

    def finish(self, stop: m.Stop) -> list[bytes]:
        period = stop.last_period
        # A process that has failed has not played the periods before this one.
        if not (period and period[0] == stop.slots and self._is_next(period)):
            return []
        self.take_grants(period)
        return [encode_slot((stop.slots, self._with_data, ()))]

    def _is_next(self, period: m.Period) -> bool:
        """Whether it begins where the last one ended. The first has no slots."""
        end_slot, length, _ = period
        return end_slot - length == self._answers[-1][0] if self._answers else not length

    def _check(self, period: m.Period) -> None:
        _, length, grants = period
        if not self._is_next(period):
            raise PeerError("out_of_range")
        radio, earlier_offset = self._device.radio, 0
        for offset, ue, bid, state in grants:
            if not (earlier_offset <= offset < length and ue < self._device.count):
                raise PeerError("out_of_range")
            if not (state < len(radio.gains) and 0 < bid <= radio.top_bids[state]):
                raise PeerError("out_of_range")
            earlier_offset = offset
