"""LTE's and NR's signalling: scheduling requests and buffer status reports (BSRs).

A UE's *known queue* is the upper bound in its last report, less what it has been granted since.
Nothing is predicted. Its bid is the most that the known queue and the peak power allow.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from basestation.signalling.periodic import Periodic, Report
from protocol.arrays import Ints
from protocol.buffer_sizes import BSR_INDICES, BufferSizes

# Requests may go before waiting data in this many slots in a row, and then in every other slot.
_REQUEST_BURST_SLOTS = 16


class _Batch(NamedTuple):
    """Fragments that were first reported in one slot."""

    # They are gone when the UE has been granted this many in all.
    end: int
    reported_slot: int


class Bsr(Periodic):
    # A BSR's code holds its padding too, which is at most the highest rate. A request's is 0.
    piggybacked_codes, standalone_codes = 256 * BSR_INDICES, 1

    def __post_init__(self) -> None:
        super().__post_init__()
        cell = self.cell
        self._sizes = BufferSizes(cell.settings)
        # By UE, as is all below. The known queue, oldest first.
        ues = len(cell.view.bids)
        self._batches: list[deque[_Batch]] = [deque() for _ in range(ues)]
        self._known_queues, self._head_slots = np.zeros(ues), np.full(ues, np.inf)
        self._queue_bids = np.zeros(ues, np.uint8)
        # The UEs whose requests wait for a grant, and what each had been granted when it asked.
        self._requests: dict[int, int] = {}
        cell.view.requests = self._requests.keys()
        # A token bucket for each sub-band, kept as the slot at which it will be full again. It
        # gains a token in each slot, and requests pay two tokens to go before data.
        self._refill_slots = [0] * cell.settings.subbands

    def _padding(self, code: int) -> int:
        return code // BSR_INDICES

    def _apply(self, report: Report) -> None:
        ue = report.ue
        if not report.is_standalone:
            self._set_queue(report, self._sizes.fragments[report.code % BSR_INDICES])
        elif report.granted_by_then == self._granted[ue]:  # or else a later grant has served it
            self._requests[ue] = report.granted_by_then
            if not self._batches[ue]:
                self._set_queue(report, self.cell.radio.rates[1])

    def _set_queue(self, report: Report, fragments: int) -> None:
        """What goes beyond the earlier reports is new. The rest keeps its age."""
        batches, end = self._batches[report.ue], report.granted_by_then + fragments
        reported_slot = report.sent_slot
        while batches and batches[-1].end >= end:
            reported_slot = batches.pop().reported_slot
        batches.append(_Batch(end, reported_slot))

    def _renew(self, ue: int) -> None:
        batches, granted = self._batches[ue], self._granted[ue]
        if self._requests.get(ue, granted) != granted:
            del self._requests[ue]
        while batches and batches[0].end <= granted:
            batches.popleft()
        if batches and self.registry.is_attached(ue):
            self._known_queues[ue] = known_queue = batches[-1].end - granted
            self._head_slots[ue] = batches[0].reported_slot
            # A queue below the lowest rate is sent with padding.
            self._queue_bids[ue] = max(self.cell.radio.queue_bid(known_queue), 1)
        else:
            self._known_queues[ue] = self._queue_bids[ue] = 0
            self._head_slots[ue] = np.inf

    def _queue_left(self, ue: int) -> int:
        return int(self._known_queues[ue])

    def _forget(self, ue: int) -> None:
        self._batches[ue].clear()
        self._requests.pop(ue, None)

    def _bid(self) -> None:
        cell, reports = self.cell, self.cell.view.reports
        bids = np.minimum(self._queue_bids, cell.view.peak_bids)
        if self._requests:
            self._share_with_requests(bids)
        cell.bid_for_all(bids.tobytes())
        if "queue" in reports:
            reports["queue"][:] = self._known_queues
        if "head_age" in reports:
            reports["head_age"][:] = np.maximum(self._slot + 1 - self._head_slots, 0)

    def _share_with_requests(self, bids: Ints) -> None:
        """Where both requests and data bid for a sub-band, one of the two kinds loses its bids.

        Without priority a request would starve behind long queues, and without a limit on that
        priority the queues would starve behind many requests.
        """
        is_requesting = np.zeros(len(bids), bool)
        is_requesting[list(self._requests)] = True
        for subband, ues in enumerate(self.cell.ues_by_subband):
            bidders = ues[bids[ues] > 0]
            requesters, others = bidders[is_requesting[bidders]], bidders[~is_requesting[bidders]]
            if not (len(requesters) and len(others)):
                continue
            spent_tokens = max(self._refill_slots[subband] - self._slot, 0)
            if spent_tokens < _REQUEST_BURST_SLOTS:
                bids[others] = 0
                self._refill_slots[subband] = self._slot + spent_tokens + 2
            else:
                bids[requesters] = 0
