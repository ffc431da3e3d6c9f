"""The packets of all the UEs of one process, drawn ahead in batches and handed out by slot."""

import numpy as np

from protocol.messages import Welcome
from protocol.scenario import MAX_SLOTS
from ue.traffic import Source, make_source

_BATCH_DRAWS = 32_768
_BATCH_PACKETS = 1_024


class Arrivals:
    """`pending` holds (slot, UE, fragments) for slots before `drawn`, the earliest packet last."""

    def __init__(self, welcome: Welcome, first_slot: int) -> None:
        self.pending: list[tuple[int, int, int]] = []
        self.drawn = first_slot
        self._spells: list[tuple[range, int, Source]] = []
        ues, packets = 0, 1e-9
        for part in welcome.parts:
            traffics = part.group.traffics
            ends = [slot for slot, _ in traffics[1:]] + [2 * MAX_SLOTS]
            for (start, model), end in zip(traffics, ends, strict=True):
                source = make_source(model, welcome.cell, part, welcome.seed, welcome.traces)
                self._spells.append((range(start, end), ues, source))
                packets += source.peak_packets_per_slot * part.count
            ues += part.count
        self._batch = max(1, int(min(_BATCH_DRAWS / ues, _BATCH_PACKETS / packets, 2_048)))

    def draw(self) -> None:
        """Draw the next batch of slots."""
        start, self.drawn = self.drawn, self.drawn + self._batch
        found = []
        for spell, first_ue, source in self._spells:
            slots = np.arange(max(start, spell.start), min(self.drawn, spell.stop))
            if len(slots):
                when, ues, fragments = source.packets(slots)
                found.append(np.array([when, ues + first_ue, fragments]))
        table = np.hstack(found)
        columns = table[:, np.argsort(table[0], kind="stable")[::-1]].tolist()
        self.pending[:0] = zip(*columns, strict=True)
