"""Channel models. Each gives the power gain of a group's UEs in a range of slots."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from protocol import scenario
from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from protocol.scenario import MAX_SLOTS, Samples, Scenario
from protocol.streams import Streams

# Slots in, [slot, UE] power gains out.
Gains = Callable[[Ints], Floats]

_SINUSOIDS = 32
_BATCH_DRAWS = 4_096


def _scatter(
    doppler_hz: float | None, slot_ms: float, seed: int, ids: range
) -> Callable[[Ints], tuple[Floats, Floats]]:
    """The real and imaginary parts of circular Gaussian fading with unit power."""
    if doppler_hz is None:
        powers, phases = Streams(seed, "fading", ids), Streams(seed, "phase", ids)

        def independent(slots: Ints) -> tuple[Floats, Floats]:
            size, phase = np.sqrt(-np.log1p(-powers.grid(slots))), 2 * np.pi * phases.grid(slots)
            return size * np.cos(phase), size * np.sin(phase)

        return independent

    # Clarke's model as a sum of sinusoids, whose autocorrelation is J₀(2π·f·τ). Each UE's angles
    # of arrival are evenly spaced from its own offset. No two then share a Doppler shift or its
    # mirror image, and one UE's average over time is the ensemble's.
    draws = Streams(seed, "doppler", ids).grid(np.arange(_SINUSOIDS + 1))
    angles = np.pi * (np.arange(_SINUSOIDS)[:, None] + 0.1 + 0.3 * draws[-1]) / _SINUSOIDS
    turns_per_slot = doppler_hz * slot_ms / 1e3 * np.cos(angles)

    def correlated(slots: Ints) -> tuple[Floats, Floats]:
        turns = slots[:, None, None] * turns_per_slot + draws[:-1]
        phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        scale = _SINUSOIDS**-0.5
        return np.cos(phases).sum(axis=1) * scale, np.sin(phases).sum(axis=1) * scale

    return correlated


def _fading(k: float, doppler_hz: float | None, slot_ms: float, seed: int, ids: range) -> Gains:
    """Unit-mean gains, with `k` times as much power in a steady path as in the scattered ones."""
    if k == 0 and doppler_hz is None:
        powers = Streams(seed, "fading", ids)
        return lambda slots: -np.log1p(-powers.grid(slots))
    scatter = _scatter(doppler_hz, slot_ms, seed, ids)

    def gains(slots: Ints) -> Floats:
        real, imaginary = scatter(slots)
        power: Floats = (np.square(real + k**0.5) + np.square(imaginary)) / (k + 1)
        return power

    return gains


def _replay(trace: Samples, slot_ms: float, ids: range, group: range) -> Gains:
    """Each value holds until the next. The trace loops, with the UEs evenly spread around it."""
    times = np.frombuffer(trace.times_s, "<f8") * 1e3 / slot_ms
    gains = 10 ** (np.frombuffer(trace.values, "<f8") / 10)
    period = trace.period_s * 1e3 / slot_ms
    # The nudge keeps a value that starts exactly on a slot's edge clear of rounding.
    offsets = (np.array(ids) - group.start) * period / len(group) + 1e-6
    return lambda slots: gains[times.searchsorted((slots[:, None] + offsets) % period, "right") - 1]


def make_gains(
    model: scenario.Channel,
    slot_ms: float,
    seed: int,
    ids: range,
    traces: Mapping[str, Samples],
    group: range | None = None,
) -> Gains:
    """`group` is the whole group, if `ids` are only some of it."""
    if isinstance(model, scenario.ChannelTrace):
        slow = _replay(traces[model.key], slot_ms, ids, group or ids)
        if model.fading == "none":
            return slow
        fast = _fading(0.0, model.doppler_hz, slot_ms, seed, ids)
        return lambda slots: slow(slots) * fast(slots)
    k = 10 ** (model.k_db / 10) if isinstance(model, scenario.Rician) else 0.0
    fading, mean = _fading(k, model.doppler_hz, slot_ms, seed, ids), 10 ** (model.mean_db / 10)
    return lambda slots: mean * fading(slots)


def quantize(gains: Floats, radio: Radio) -> NDArray[np.uint8]:
    """The state of each gain: the number of edges at or below it."""
    states = np.zeros(gains.shape, np.uint8)
    for edge in radio.edges * (1 - 1e-12):  # so that a trace's value on an edge counts as on it
        states += gains >= edge
    return states


class Channels:
    """The quantized state of every UE, or of `only` some, drawn ahead in batches."""

    def __init__(
        self,
        setup: Scenario,
        radio: Radio,
        traces: Mapping[str, Samples],
        only: range | None = None,
    ) -> None:
        only = only or range(setup.ues)
        self._radio, self._ues = radio, len(only)
        self._batch = max(1, _BATCH_DRAWS // len(only))
        self._periods: list[tuple[range, slice, Gains]] = []
        for members, group in setup.numbered_groups():
            if ids := range(max(members.start, only.start), min(members.stop, only.stop)):
                columns = slice(ids.start - only.start, ids.stop - only.start)
                ends = [slot for slot, _ in group.channels[1:]] + [2 * MAX_SLOTS]
                for (start, model), end in zip(group.channels, ends, strict=True):
                    gains = make_gains(model, setup.cell.slot_ms, setup.seed, ids, traces, members)
                    self._periods.append((range(start, end), columns, gains))
        self._start = self._stop = 0
        self._states = b""

    def states(self, slot: int) -> bytes:
        if not self._start <= slot < self._stop:
            self._draw(slot)
        at = (slot - self._start) * self._ues
        return self._states[at : at + self._ues]

    def _draw(self, start: int) -> None:
        self._start, self._stop = start, start + self._batch
        gains = np.empty((self._batch, self._ues))
        for period, columns, model in self._periods:
            first, stop = max(start, period.start), min(self._stop, period.stop)
            if first < stop:
                rows = slice(first - start, stop - start)
                gains[rows, columns] = model(np.arange(first, stop))
        self._states = quantize(gains, self._radio).tobytes()
