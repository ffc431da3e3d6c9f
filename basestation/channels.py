"""What each UE is told of its channel, which sub-band it is offered, and what gets through."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from basestation.fading import Gains, make_gains
from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from protocol.scenario import MAX_SLOTS, Samples, Scenario

_BATCH_DRAWS = 4_096
# So that a trace's value on an edge counts as on it.
_ROUNDING = 1 - 1e-12


def quantize(gains: Floats, radio: Radio) -> NDArray[np.uint8]:
    """The state of each gain: the number of edges at or below it."""
    states = np.zeros(gains.shape, np.uint8)
    for edge in radio.edges * _ROUNDING:
        states += gains >= edge
    return states


class Channels:
    """The channel of every UE, or of `only` some, drawn ahead in batches.

    `states` opens a slot, to which the other methods then refer.
    """

    def __init__(
        self,
        setup: Scenario,
        radio: Radio,
        traces: Mapping[str, Samples],
        only: range | None = None,
    ) -> None:
        only = only or range(setup.ues)
        self._cell, self._radio, self._ues = setup.cell, radio, len(only)
        self._batch = max(1, _BATCH_DRAWS // len(only))
        self._periods: list[tuple[range, slice, Gains]] = []
        for members, group in setup.numbered_groups():
            if ids := range(max(members.start, only.start), min(members.stop, only.stop)):
                columns = slice(ids.start - only.start, ids.stop - only.start)
                ends = [slot for slot, _ in group.channels[1:]] + [2 * MAX_SLOTS]
                for (start, model), end in zip(group.channels, ends, strict=True):
                    gains = make_gains(model, setup.cell, setup.seed, ids, traces, members)
                    self._periods.append((range(start, end), columns, gains))
        self._band_masks = [bytes(n) + b"\xff" + bytes(255 - n) for n in range(setup.cell.subbands)]
        self._start = self._stop = self._at = 0
        # A byte for each slot of the batch and each UE.
        self._states = self._bands = self._failures = bytes(self._batch * self._ues)

    def states(self, slot: int) -> bytes:
        """Each UE's state in its best sub-band, as it was measured `feedback_slots` before."""
        if not self._start <= slot < self._stop:
            self._draw(slot)
        at = self._at = (slot - self._start) * self._ues
        return self._states[at : at + self._ues]

    def by_subband(self, bids: bytes) -> list[bytes]:
        """For each sub-band, the bids of the UEs that were offered it, and 0 for the others."""
        if len(self._band_masks) == 1:
            return [bids]
        bands, all_bids = self._bands[self._at : self._at + self._ues], int.from_bytes(bids)
        masks = (int.from_bytes(bands.translate(mask)) for mask in self._band_masks)
        return [(all_bids & mask).to_bytes(self._ues) for mask in masks]

    def fails(self, ue: int) -> int:
        """1 if the true gain times the margin is below that of the state that the UE was told."""
        return self._failures[self._at + ue]

    def _draw(self, start: int) -> None:
        self._start, self._stop = start, start + self._batch
        cell = self._cell
        measured, true = np.empty((2, cell.subbands, self._batch, self._ues))
        for period, columns, model in self._periods:
            first, stop = max(start, period.start), min(self._stop, period.stop)
            if first < stop:
                place = (slice(None), slice(first - start, stop - start), columns)
                slots = np.arange(first, stop)
                # Both the slots and those `feedback_slots` before them, each drawn once.
                older = slots[: cell.feedback_slots] - cell.feedback_slots
                gains = model(np.append(older, slots))
                measured[place], true[place] = gains[:, : len(slots)], gains[:, len(older) :]
        best = measured.max(axis=0)
        bands = self._best_bands(measured, best)
        states = quantize(best, self._radio)
        self._states, self._bands = states.tobytes(), bands.astype(np.uint8).tobytes()
        if cell.has_errors:
            received = np.take_along_axis(true, bands[None], 0)[0] * 10 ** (cell.margin_db / 10)
            self._failures = (received < np.take(self._radio.gains, states) * _ROUNDING).tobytes()

    def _best_bands(self, gains: Floats, best: Floats) -> Ints:
        """Where all sub-bands are alike, as in a trace without fading, UEs take them in turn."""
        if len(gains) == 1:
            return np.zeros(best.shape, np.uint8)
        turns = np.arange(self._start, self._stop)[:, None] + np.arange(self._ues)
        return np.where(gains.min(axis=0) == best, turns % len(gains), gains.argmax(axis=0))
