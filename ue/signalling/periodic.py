"""What the schemes share in which a UE reports now and then, and is bid for in between.

A message brings the grants of a whole period. The UEs play them in order, each after the arrivals
up to its slot, so the queues and the delays are those of a device that heard each grant at once.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Sequence

from protocol import messages as m
from protocol.codec import decode_period, encode_array
from protocol.errors import PeerError
from ue.device import Device
from ue.learners.base import Arrival
from ue.signalling.base import Signalling


class Periodic(Signalling):
    decode = decode_period

    def __init__(self, welcome: m.Welcome, device: Device) -> None:
        super().__init__(welcome, device)
        self._piggybacked: list[m.Report] = []
        # The answers that the base station may still lack, the latest last.
        self._answers = deque[m.Reports](maxlen=welcome.cell.report_timing.max_unanswered)

    @abstractmethod
    def _note_arrivals(self, arrivals: Sequence[Arrival]) -> None:
        """These packets have been queued."""

    @abstractmethod
    def _piggybacked_code(self, slot: int, grant: m.PeriodGrant, padding: int) -> int | None:
        """The device has used this grant. Gives the code of the report on it, if there is one."""

    @abstractmethod
    def _standalone_reports(self, slot: int) -> list[m.Report]:
        """Those that are sent at the end of a period, in the order of their UEs."""

    def take_grants(self, message: m.Period) -> None:
        self._check(message)
        device, self._piggybacked = self._device, []
        for place, grant in enumerate(message.grants):
            slot = message.first_slot + grant.offset
            self._note_arrivals(device.admit(slot, is_past=True))
            padding = device.send(grant.ue, device.radio.rates[grant.bid])
            if (code := self._piggybacked_code(slot, grant, padding)) is not None:
                self._piggybacked.append(m.Report(place, code))
        if message.length:
            self._note_arrivals(device.admit(message.slot - 1, is_past=True))

    def answer(self, slot: int) -> bytes:
        self._note_arrivals(self._device.admit(slot))
        self._answers.append(m.Reports(slot, self._piggybacked, self._standalone_reports(slot)))
        return encode_array(self._answers[-1])

    def answer_again(self, slot: int) -> bytes:
        for answer in reversed(self._answers):
            if answer.slot == slot:
                return encode_array(answer)
        raise PeerError("stale")

    def resume(self, welcome: m.Welcome) -> None:
        """The base station sends again every period whose answer it lacks."""

    def finish(self, stop: m.Stop) -> list[bytes]:
        period = stop.last_period
        # A process that has failed has not played the periods before this one.
        if not (period and period.slot == stop.slots and self._is_next(period)):
            return []
        self.take_grants(period)
        return [encode_array(m.Reports(stop.slots, self._piggybacked, []))]

    def _is_next(self, period: m.Period) -> bool:
        """Whether it begins where the last one ended. The first has no slots."""
        return period.first_slot == self._answers[-1].slot if self._answers else not period.length

    def _check(self, period: m.Period) -> None:
        if not self._is_next(period):
            raise PeerError("out_of_range")
        top_bids, earlier_offset = self._device.radio.top_bids, 0
        for grant in period.grants:
            if not (
                earlier_offset <= grant.offset < period.length and grant.ue < self._device.count
            ):
                raise PeerError("out_of_range")
            if not (grant.state < len(top_bids) and 0 < grant.bid <= top_bids[grant.state]):
                raise PeerError("out_of_range")
            earlier_offset = grant.offset
