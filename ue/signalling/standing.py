"""Standing bids: a UE reports its price and its queue when those have changed."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import starmap

from protocol import messages as m
from protocol.codebook import Codebook
from protocol.errors import PeerError
from ue.device import Device
from ue.learners.base import Arrival, Pricer
from ue.queue import Queue
from ue.signalling.periodic import Periodic
from ue.timetable import Turnover

# A piggybacked report costs little, so it is sent at a known queue this much longer.
_PIGGYBACK_FACTOR = 2
# And it is sent at this share of a long queue, so that a fast sender need not wait for it.
_RENEWAL_SHARE = 0.75


class Reporter:
    """Decides when one UE reports. It follows the known queue, as the base station will have it."""

    def __init__(self, queue: Queue, pricer: Pricer, codebook: Codebook, top_rate: int) -> None:
        self._queue, self.pricer = queue, pricer
        self._codebook, self._top_rate = codebook, top_rate
        self._told_price_code = 0
        # What it had sent in all, plus the queue that it reported: in its last report, and the
        # most in any. No grant can go beyond the latter.
        self._offered = self._max_offered = queue.sent
        # Before this slot it has nothing new to report, unless it sends.
        self.next_check_slot = math.inf

    @property
    def grantable(self) -> int:
        return self._max_offered - self._queue.sent

    def add_packet(self, slot: int, fragments: int) -> None:
        self.pricer.add_packet(slot, fragments)
        self.next_check_slot = slot

    def report(self, slot: int, is_piggybacked: bool) -> int | None:
        """The report's code, if there is reason to send one."""
        codebook, sent = self._codebook, self._queue.sent
        queue_code = codebook.queue_code(self._queue.length)
        if queue_code < 0:
            self.next_check_slot = math.inf
            return None
        price_steps = codebook.price_steps(self.pricer.price_w(slot))
        self.next_check_slot = slot + self.pricer.steady_slots(slot)
        if self.pricer.max_offer < self._queue.length:  # the first level that holds so much
            queue_code = bisect_left(codebook.queue_levels, self.pricer.max_offer, 0, queue_code)
        level, known_queue = codebook.queue_levels[queue_code], self._offered - sent
        # With a known queue below the top rate, a UE may never win, and so never send to report.
        enough: float = self._top_rate
        if is_piggybacked:
            enough = max(_PIGGYBACK_FACTOR * self._top_rate, _RENEWAL_SHARE * level)
        if known_queue >= min(level, enough) and abs(price_steps - self._told_price_code) <= 1:
            return None
        self._told_price_code, self._offered = round(price_steps), sent + level
        self._max_offered = max(self._max_offered, self._offered)
        return self._told_price_code * len(codebook.queue_levels) + queue_code


class Standing(Periodic):
    def __init__(self, welcome: m.Welcome, device: Device) -> None:
        super().__init__(welcome, device)
        assert isinstance(welcome.codebook, Codebook)
        self._codebook = welcome.codebook
        self._reporters = [*starmap(self._reporter, enumerate(device.learner.pricers()))]
        device.on_turnover = self._take_turnover

    def _reporter(self, ue: int, pricer: Pricer) -> Reporter:
        top_rate = self._welcome.cell.rates[-1]
        return Reporter(self._device.queues[ue], pricer, self._codebook, top_rate)

    def _take_turnover(self, turnover: Turnover, pricers: Mapping[int, Pricer]) -> None:
        for ue in turnover.joined:
            self._reporters[ue] = self._reporter(ue, pricers[ue])
        for ue in turnover.retargeted:  # the base station still knows its queue
            self._reporters[ue].pricer = pricers[ue]

    def _note_arrivals(self, arrivals: Sequence[Arrival]) -> None:
        for slot, ue, fragments in arrivals:
            self._reporters[ue].add_packet(slot, fragments)

    def _piggybacked_code(self, slot: int, grant: m.PeriodGrant, padding: int) -> int | None:
        reporter = self._reporters[grant.ue]
        reporter.pricer.note_sent(self._device.radio.rates[grant.bid], grant.state)
        return reporter.report(slot, is_piggybacked=True)

    def _standalone_reports(self, slot: int) -> list[m.Report]:
        return [
            m.Report(ue, code)
            for ue, reporter in enumerate(self._reporters)
            if slot >= reporter.next_check_slot
            and (code := reporter.report(slot, is_piggybacked=False)) is not None
        ]

    def _check(self, period: m.Period) -> None:
        """Nothing may be granted that a UE has not offered."""
        super()._check(period)
        granted: Counter[int] = Counter()
        for grant in period.grants:
            granted[grant.ue] += self._device.radio.rates[grant.bid]
            if granted[grant.ue] > self._reporters[grant.ue].grantable:
                raise PeerError("out_of_range")
