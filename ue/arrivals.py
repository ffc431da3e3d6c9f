"""The packets of all the UEs of one process, drawn ahead in batches and handed out by slot."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from protocol.messages import Welcome
from protocol.scenario import MAX_SLOTS, NEVER
from protocol.ue_settings import UeTraffic
from ue.learners.base import Arrival
from ue.live import LiveSource
from ue.traffic import Source, make_source

_BATCH_DRAWS = 32_768
_BATCH_PACKETS = 1_024


class _TrafficSpan(NamedTuple):
    """The traffic of some UEs, from one of their group's changes to the next."""

    slots: range
    first_ue: int
    model: UeTraffic
    source: Source


class Arrivals:
    def __init__(self, welcome: Welcome, live: Sequence[LiveSource] = ()) -> None:
        self._live = live
        # The latest batch of packets, in order. Those from place `_first` on are yet to come.
        self._batch: list[Arrival] = []
        self._first = 0
        # The slot of each, and then the first slot that is not yet drawn: −1 before any is.
        self._slots = [-1]
        # No packet arrives before this slot.
        self.next_slot = 0
        self._spans: list[_TrafficSpan] = []
        self._set_spans(welcome)

    def change(self, welcome: Welcome, slot: int) -> None:
        """What was drawn ahead for this slot and later ones is drawn again, for the new groups."""
        self._set_spans(welcome)
        self._batch, self._first, self._slots = [], 0, [min(self._slots[-1], slot)]
        if self.next_slot != NEVER:
            self.next_slot = min(self.next_slot, slot)

    def pause(self) -> None:
        """Draw nothing until `resume`."""
        self.next_slot = NEVER

    def resume(self, slot: int) -> None:
        """Go on with the packets of this slot, and skip any before it."""
        self._batch, self._first, self._slots, self.next_slot = [], 0, [slot], slot

    def _set_spans(self, welcome: Welcome) -> None:
        """A span that was known before keeps its source, which may be in a burst."""
        known = {(old.slots.start, old.first_ue, old.model): old.source for old in self._spans}
        self._spans = []
        ues, packets, traces = 0, 1e-9, welcome.traces
        for part in welcome.parts:
            traffics = part.group.traffics
            ends = [slot for slot, _ in traffics[1:]] + [2 * MAX_SLOTS]
            for (start, model), end in zip(traffics, ends, strict=True):
                source = known.get((start, ues, model)) or make_source(
                    model, welcome.cell, part.ids, part.group_ids, welcome.seed, traces, start
                )
                self._spans.append(_TrafficSpan(range(start, end), ues, model, source))
                packets += source.peak_packets_per_slot * part.count
            ues += part.count
        self._batch_slots = max(1, int(min(_BATCH_DRAWS / ues, _BATCH_PACKETS / packets, 2_048)))

    def until(self, slot: int, with_live: bool = True) -> Iterable[Arrival]:
        """The packets up to and including this slot's. Traffic starts with the first call."""
        if slot >= self._slots[-1] or self._live:
            return self._drawing_until(slot, with_live)
        return self._take(slot)

    def _take(self, slot: int) -> list[Arrival]:
        first, self._first = self._first, bisect_right(self._slots, slot, self._first)
        self.next_slot = self._slots[self._first]
        return self._batch[first : self._first]

    def _drawing_until(self, slot: int, with_live: bool) -> Iterator[Arrival]:
        """One batch at a time, so that a long outage takes little memory."""
        while self._slots[-1] <= slot:
            yield from self._batch[self._first :]
            self._draw(slot if self._slots[-1] < 0 else self._slots[-1])
        yield from self._take(slot)
        for source in self._live:  # its packets cannot be known ahead
            self.next_slot = slot
            if with_live:
                yield from source.packets(slot)

    def _draw(self, start: int) -> None:
        stop, found = start + self._batch_slots, []
        for span, first_ue, _, source in self._spans:
            slots = np.arange(max(start, span.start), min(stop, span.stop))
            if len(slots):
                when, ues, fragments = source.packets(slots)
                found.append(np.array([when, ues + first_ue, fragments]))
        table = np.hstack(found)
        columns = table[:, np.argsort(table[0], kind="stable")].tolist()
        self._batch, self._first = list(zip(*columns, strict=True)), 0
        self._slots = [*columns[0], stop]
