"""What each UE is told of its channel, which sub-band it may win, and what gets through."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from basestation.channel.fading import Gains, make_gains
from protocol.arrays import Bools, Floats, Ints
from protocol.radio import Radio
from protocol.scenario import MAX_SLOTS, CellSettings, Samples, Scenario

# Slots are drawn ahead in batches of about this many gains for each sub-band.
_BATCH_DRAWS = 4_096
# So that a trace's value on an edge counts as on it.
_ROUNDING = 1 - 1e-12


def quantize(gains: Floats, radio: Radio) -> NDArray[np.uint8]:
    """The state of each gain: the number of edges at or below it."""
    states = np.zeros(gains.shape, np.uint8)
    for edge in radio.edges * _ROUNDING:
        states += gains >= edge
    return states


def is_in_outage(gains: Floats, cell: CellSettings, radio: Radio) -> Bools:
    """Whether the base station grants nothing at each gain, since no state's power is enough."""
    lowest_gain = radio.gains[0] * _ROUNDING if cell.outage else 0.0
    return gains < lowest_gain


def is_too_low(true_gains: Floats, states: Ints, radio: Radio) -> Bools:
    """Whether each gain, raised by the margin's extra power, is below that of its state."""
    too_low: Bools = true_gains * radio.margin < np.take(radio.gains, states) * _ROUNDING
    return too_low


class Batch(Struct, frozen=True):
    """The channels of some slots. The other fields are [slot][UE], unless they say otherwise."""

    slots: range
    # The state of the UE's best sub-band, as it was measured `feedback_slots` before.
    states: list[bytes]
    # The highest bid that the peak power and its group's cap allow in that state. 0 in outage.
    peak_bids: list[bytes]
    # The present gain in that sub-band.
    true_gains: Floats
    # Whether transmissions can fail, and that gain is too low for the state.
    would_fail: Bools
    # [slot][sub-band]: the UEs whose best one it is. A UE may win only that one.
    eligible: list[list[Ints]]


class _ChannelSpan(NamedTuple):
    """The channel model of some UEs, from one of their group's changes to the next."""

    slots: range
    ues: slice
    gains: Gains


class Channels:
    """The channel of every UE, or of `only` some."""

    def __init__(
        self,
        setup: Scenario,
        radio: Radio,
        traces: Mapping[str, Samples],
        only: range | None = None,
    ) -> None:
        only = only or range(setup.ues)
        self._cell, self._radio, self._ues = setup.cell, radio, len(only)
        self._spans: list[_ChannelSpan] = []
        self._peak_bids = np.zeros((self._ues, len(radio.gains)), np.uint8)  # [UE, state]
        for members, group in setup.numbered_groups():
            if ids := range(max(members.start, only.start), min(members.stop, only.stop)):
                ues = slice(ids.start - only.start, ids.stop - only.start)
                self._peak_bids[ues] = list(radio.capped_bids(group.power_cap_w))
                # The first model also gives the states that were measured before slot 0.
                changes = [slot for slot, _ in group.channels[1:]]
                spans = pairwise([-setup.cell.feedback_slots, *changes, 2 * MAX_SLOTS])
                for (_, model), (start, end) in zip(group.channels, spans, strict=True):
                    gains = make_gains(model, setup.cell, setup.seed, ids, traces, members)
                    self._spans.append(_ChannelSpan(range(start, end), ues, gains))
        self.batch_slots = max(1, _BATCH_DRAWS // len(only))

    def batch_from(self, slot: int) -> Batch:
        slots = range(slot, slot + self.batch_slots)
        measured, true = self._gains(slots)
        best_measured = measured.max(axis=0)  # [slot, UE], as are the arrays below
        states = quantize(best_measured, self._radio)
        peak_bids = self._peak_bids[np.arange(self._ues), states]
        peak_bids[is_in_outage(best_measured, self._cell, self._radio)] = 0
        gains, all_ues = true[0], list[Ints]([np.arange(self._ues)])
        eligible = [all_ues] * len(slots)
        if self._cell.subbands > 1:
            subbands, bands = self._best_subbands(measured, slots), range(self._cell.subbands)
            gains = np.take_along_axis(true, subbands[np.newaxis], axis=0)[0]
            eligible = [[np.flatnonzero(best == band) for band in bands] for best in subbands]
        would_fail = np.zeros(states.shape, bool)
        if self._cell.has_errors:
            would_fail = is_too_low(gains, states, self._radio)
        return Batch(slots, _rows(states), _rows(peak_bids), gains, would_fail, eligible)

    def _gains(self, slots: range) -> tuple[Floats, Floats]:
        """[sub-band, slot, UE]: the gains `feedback_slots` before these slots, and in them."""
        feedback_slots, present = self._cell.feedback_slots, np.array(slots)
        # The two runs of slots overlap, so each slot is drawn once. The earlier run is at the start
        # of what is drawn, and the later one at its end.
        drawn = np.append(present[:feedback_slots] - feedback_slots, present)
        gains = np.empty((self._cell.subbands, len(drawn), self._ues))
        for span in self._spans:
            first, stop = drawn.searchsorted([span.slots.start, span.slots.stop])
            if first < stop:
                gains[:, first:stop, span.ues] = span.gains(drawn[first:stop])
        return gains[:, : len(slots)], gains[:, -len(slots) :]

    def _best_subbands(self, gains: Floats, slots: range) -> Ints:
        """[slot, UE]. Where all are alike, as in a trace without fading, UEs take them in turn."""
        are_alike = gains.min(axis=0) == gains.max(axis=0)
        in_turn = np.add.outer(np.array(slots), np.arange(self._ues)) % self._cell.subbands
        subbands: Ints = np.where(are_alike, in_turn, gains.argmax(axis=0))
        return subbands


def _rows(values: Ints) -> list[bytes]:
    """The rows of [slot, UE] values, with a byte for each value."""
    return list(np.ascontiguousarray(values, np.uint8).view(f"V{values.shape[1]}")[:, 0].tolist())
