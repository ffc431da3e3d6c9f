"""Standing bids: a UE reports its price and its queue when those have changed.

A message brings the grants of a whole period. The UEs play them in order, each after the arrivals
up to its slot, so the queues and the delays are those of a device that heard each grant at once.
"""

import math
from collections import Counter, deque
from collections.abc import Sequence

from protocol import messages as m
from protocol.codebook import QUEUE_CODES, Codebook
from protocol.codec import decode_period, encode_slot
from protocol.errors import PeerError
from ue.device import Device
from ue.learners.base import Arrival, Pricer
from ue.queue import Queue
from ue.signalling.base import Signalling

# A report that rides on data costs little, so it is sent at a known queue this much longer.
_RIDING_FACTOR = 2
# And it is sent at this share of a long queue, so that a fast sender need not wait for it.
_RENEWAL_SHARE = 0.75


class Reporter:
    """Decides when one UE reports. It follows the known queue, as the base station will have it."""

    def __init__(self, queue: Queue, pricer: Pricer, codebook: Codebook, top_rate: int) -> None:
        self._queue, self._pricer = queue, pricer
        self._codebook, self._top_rate = codebook, top_rate
        self._told_price_code = 0
        # What it had sent in all, plus the queue that it reported: in its last report, and the
        # most in any. No grant can go beyond the latter.
        self._offered = self._most_offered = 0
        # Before this slot it has nothing new to report, unless it sends.
        self.next_check_slot = math.inf

    @property
    def grantable(self) -> int:
        return self._most_offered - self._queue.sent

    def add_packet(self, slot: int, fragments: int) -> None:
        self._pricer.add_packet(slot, fragments)
        self.next_check_slot = slot

    def send(self, slot: int, fragments: int, state: int) -> None:
        self._queue.send(slot, fragments)
        self._pricer.note_sent(fragments, state)

    def report(self, slot: int, with_data: bool) -> int | None:
        """The report's code, if there is reason to send one."""
        codebook, sent = self._codebook, self._queue.sent
        queue_code = codebook.queue_code(self._queue.length)
        if queue_code < 0:
            self.next_check_slot = math.inf
            return None
        level, known_queue = codebook.queue_levels[queue_code], self._offered - sent
        # With a known queue below the top rate, a UE may never win, and so never send to report.
        enough: float = self._top_rate
        if with_data:
            enough = max(_RIDING_FACTOR * self._top_rate, _RENEWAL_SHARE * level)
        price_steps = codebook.price_steps(self._pricer.price_w(slot))
        self.next_check_slot = slot + self._pricer.steady_slots(slot)
        if known_queue >= min(level, enough) and abs(price_steps - self._told_price_code) <= 1:
            return None
        self._told_price_code, self._offered = round(price_steps), sent + level
        self._most_offered = max(self._most_offered, self._offered)
        return self._told_price_code * QUEUE_CODES + queue_code


class Standing(Signalling):
    decode = staticmethod(decode_period)

    def __init__(self, welcome: m.Welcome, device: Device) -> None:
        super().__init__(welcome, device)
        assert isinstance(welcome.codebook, Codebook)
        self._reporters = [
            Reporter(queue, pricer, welcome.codebook, welcome.cell.rates[-1])
            for queue, pricer in zip(device.queues, device.learner.pricers(), strict=True)
        ]
        self._with_data: list[m.PlacedReport] = []
        # The slots and answers that the base station may still lack, the latest last.
        self._answers: deque[tuple[int, bytes]]
        self._answers = deque(maxlen=welcome.cell.report_timing.most_unanswered)

    def take_grants(self, message: m.Period) -> None:
        self._check(message)
        device, (end_slot, length, grants) = self._device, message
        self._with_data = []
        for place, (offset, ue, bid, state) in enumerate(grants):
            slot, fragments = end_slot - length + offset, device.radio.rates[bid]
            self._tell_reporters(device.admit(slot, is_past=True))
            self._reporters[ue].send(slot, fragments, state)
            if (code := self._reporters[ue].report(slot, with_data=True)) is not None:
                self._with_data.append((place, code))
        if length:
            self._tell_reporters(device.admit(end_slot - 1, is_past=True))

    def answer(self, slot: int) -> bytes:
        self._tell_reporters(self._device.admit(slot))
        alone = [
            (ue, code)
            for ue, reporter in enumerate(self._reporters)
            if slot >= reporter.next_check_slot
            and (code := reporter.report(slot, with_data=False)) is not None
        ]
        frame = encode_slot((slot, self._with_data, alone))
        self._answers.append((slot, frame))
        return frame

    def answer_again(self, slot: int) -> bytes:
        for answered_slot, frame in reversed(self._answers):
            if answered_slot == slot:
                return frame
        raise PeerError("stale")

    def resume(self, welcome: m.Welcome) -> None:
        """The base station sends again every period whose answer it lacks."""

    def finish(self, stop: m.Stop) -> None:
        # A process that has failed has not played the periods before this one.
        if (
            stop.last_period
            and stop.last_period[0] == stop.slots
            and self._is_next(stop.last_period)
        ):
            self.take_grants(stop.last_period)

    def _tell_reporters(self, arrivals: Sequence[Arrival]) -> None:
        for slot, ue, fragments in arrivals:
            self._reporters[ue].add_packet(slot, fragments)

    def _is_next(self, period: m.Period) -> bool:
        """Whether it begins where the last one ended. The first has no slots."""
        end_slot, length, _ = period
        return end_slot - length == self._answers[-1][0] if self._answers else not length

    def _check(self, period: m.Period) -> None:
        _, length, grants = period
        if not self._is_next(period):
            raise PeerError("out_of_range")
        radio, earlier_offset = self._device.radio, 0
        granted: Counter[int] = Counter()
        for offset, ue, bid, state in grants:
            if not (earlier_offset <= offset < length and ue < self._device.count):
                raise PeerError("out_of_range")
            if not (state < len(radio.gains) and 0 < bid <= radio.top_bids[state]):
                raise PeerError("out_of_range")
            earlier_offset = offset
            granted[ue] += radio.rates[bid]
            if granted[ue] > self._reporters[ue].grantable:
                raise PeerError("out_of_range")
