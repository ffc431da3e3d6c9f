"""Lower bounds on the fragments of a UE whose process has not given its final report.

Two things are known beyond its last sample. What it has sent must have arrived. And since no bid is
above the queue, it still holds the highest rate that it has bid since it last sent.
"""

import numpy as np

from basestation.statistics.measured import Measured
from basestation.statistics.reported import Reported
from basestation.statistics.slot_log import SlotRows
from protocol.arrays import Ints
from protocol.radio import Radio

# The bids of so many slots are kept.
_RECENT_SLOTS = 120


class Inferred:
    """Arrays over the UEs, in fragments."""

    def __init__(self, ues: int, radio: Radio, measured: Measured, reported: Reported) -> None:
        self._rates, self._measured, self._reported = np.array(radio.rates), measured, reported
        # Whether a process of the UE has died, what its dead processes held, and what its earlier
        # ones had sent.
        self.partial = np.zeros(ues, bool)
        self.lost = np.zeros(ues, np.int64)
        self._sent_by_earlier = np.zeros(ues, np.int64)
        # What was queued whenever the UE left the cell under its earlier processes.
        self._abandoned_by_earlier = np.zeros(ues, np.int64)
        # What had at least arrived at the present process when it last fell silent.
        self._arrived_at_silence = np.zeros(ues, np.int64)
        self._recent_slots: Ints = np.zeros(0, np.int64)
        self._recent_bids = np.zeros((0, ues), np.uint8)  # [recent slot, UE]
        self._last_sent_slots = np.full(ues, -1)

    def add(self, sent: SlotRows, slots: Ints, bids: Ints) -> None:
        self._recent_slots = np.append(self._recent_slots, slots)[-_RECENT_SLOTS:]
        self._recent_bids = np.vstack([self._recent_bids, bids])[-_RECENT_SLOTS:]
        np.maximum.at(self._last_sent_slots, sent.winner, np.where(sent.failed, -1, sent.slot))

    def note_silence(self, ues: slice) -> None:
        """The process of these UEs may never report again."""
        since_it_sent = self._recent_slots[:, None] > self._last_sent_slots[ues]
        highest_bids = self._recent_bids[:, ues].max(axis=0, initial=0, where=since_it_sent)
        arrived = self.sent_by_present()[ues] + self._rates[highest_bids]
        self._arrived_at_silence[ues] = np.maximum(self._arrived_at_silence[ues], arrived)
        self._recent_bids[:, ues] = 0  # they say nothing of the next process for these UEs

    def note_death(self, ues: slice | Ints) -> None:
        """What the process of these UEs is known to have held is lost."""
        self.lost[ues] += self.queued[ues]
        self.partial[ues] = True
        self._end_process(ues)

    def note_departure(self, ues: Ints) -> None:
        """The process of these UEs has left, and has told what it still held."""
        self._abandoned_by_earlier[ues] += self._reported.fragments_queued[ues]
        self._recent_bids[:, ues] = 0
        self._end_process(ues)

    def _end_process(self, ues: slice | Ints) -> None:
        self._abandoned_by_earlier[ues] += self._reported.fragments_abandoned[ues]
        self._sent_by_earlier[ues] = self._measured.sent[ues]
        self._arrived_at_silence[ues] = 0

    @property
    def queued(self) -> Ints:
        """What each UE's present process holds at least."""
        gone = self.sent_by_present() + self._reported.fragments_abandoned
        arrived = np.maximum(self._reported.fragments_arrived, self._arrived_at_silence)
        queued: Ints = np.maximum(arrived - gone, 0)
        return queued

    @property
    def abandoned(self) -> Ints:
        """What was queued whenever each UE left the cell."""
        return self._abandoned_by_earlier + self._reported.fragments_abandoned

    @property
    def arrived_at_earlier(self) -> Ints:
        return self._sent_by_earlier + self.lost + self._abandoned_by_earlier

    def sent_by_present(self) -> Ints:
        return self._measured.sent - self._sent_by_earlier
