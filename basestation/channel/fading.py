"""Channel models. Each gives the power gains of a group's UEs, in each sub-band and slot."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol import models
from protocol.arrays import Floats, Ints
from protocol.models import Profile, start_share
from protocol.scenario import CellSettings, Samples
from protocol.streams import Streams

# Slots in, [sub-band, slot, UE] power gains out.
Gains = Callable[[Ints], Floats]
# Slots in, [slot, UE] circular Gaussian amplitudes of unit power out.
_Scatter = Callable[[Ints], NDArray[np.complexfloating[Any, Any]]]

_SINUSOIDS = 32
# 3GPP TS 36.104, annex B.2: each tap's delay in ns, and its power in dB.
_TAPS: dict[Profile, tuple[tuple[float, ...], tuple[float, ...]]] = {
    "epa": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "eva": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "etu": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}


def _streams(seed: int, purpose: str, path: int, ids: range) -> Streams:
    return Streams(seed, f"{purpose} {path}" if path else purpose, ids)


def _scatter(
    doppler_hz: float | None, slot_ms: float, seed: int, ids: range, path: int
) -> _Scatter:
    if doppler_hz is None:
        powers, phases = (_streams(seed, purpose, path, ids) for purpose in ("fading", "phase"))

        def independent(slots: Ints) -> Any:
            size, phase = np.sqrt(-np.log1p(-powers.grid(slots))), 2 * np.pi * phases.grid(slots)
            return size * np.cos(phase) + 1j * (size * np.sin(phase))

        return independent

    # Clarke's model as a sum of sinusoids, whose autocorrelation is J₀(2π·f·τ). Each UE's angles
    # of arrival are evenly spaced from its own offset. No two then share a Doppler shift or its
    # mirror image, and one UE's average over time is the ensemble's.
    draws = _streams(seed, "doppler", path, ids).grid(np.arange(_SINUSOIDS + 1))
    angles = np.pi * (np.arange(_SINUSOIDS)[:, None] + 0.1 + 0.3 * draws[-1]) / _SINUSOIDS
    turns_per_slot = doppler_hz * slot_ms / 1e3 * np.cos(angles)

    def correlated(slots: Ints) -> Any:
        turns = slots[:, None, None] * turns_per_slot + draws[:-1]
        phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        scale = _SINUSOIDS**-0.5
        return np.cos(phases).sum(axis=1) * scale + 1j * (np.sin(phases).sum(axis=1) * scale)

    return correlated


def _tap_responses(profile: Profile, cell: CellSettings) -> Any:
    """[sub-band, tap]: what each tap adds at each sub-band's centre, with unit power in all."""
    delays_ns, powers_db = map(np.array, _TAPS[profile])
    powers = 10 ** (powers_db / 10)
    centres_mhz = np.arange(cell.subbands) * cell.bandwidth_mhz / cell.subbands
    return np.sqrt(powers / powers.sum()) * np.exp(
        -2e-3j * np.pi * np.outer(centres_mhz, delays_ns)
    )


def _fading(k: float, model: models.Channel, cell: CellSettings, seed: int, ids: range) -> Gains:
    """Unit-mean gains, with `k` times as much power in a steady path as in the scattered ones."""
    responses = _tap_responses(model.profile, cell) if model.profile and cell.subbands > 1 else None
    paths = range(cell.subbands if responses is None else responses.shape[1])
    if k == 0 and model.doppler_hz is None and responses is None:
        powers = [_streams(seed, "fading", path, ids) for path in paths]
        return lambda slots: -np.log1p(-np.array([band.grid(slots) for band in powers]))
    scatters = [_scatter(model.doppler_hz, cell.slot_ms, seed, ids, path) for path in paths]

    def gains(slots: Ints) -> Floats:
        amplitudes = np.array([scatter(slots) for scatter in scatters])
        if responses is not None:
            amplitudes = np.tensordot(responses, amplitudes, 1)
        power: Floats = (np.square(amplitudes.real + k**0.5) + np.square(amplitudes.imag)) / (k + 1)
        return power

    return gains


def _replay(
    trace: Samples, slot_ms: float, ids: range, group: range, start_share: float
) -> Callable[[Ints], Floats]:
    """Each value holds until the next. The trace loops, with the UEs evenly spread around it."""
    times = np.frombuffer(trace.times_s, "<f8") * 1e3 / slot_ms
    gains = 10 ** (np.frombuffer(trace.values, "<f8") / 10)
    period = trace.period_s * 1e3 / slot_ms
    # The nudge keeps a value that starts exactly on a slot's edge clear of rounding.
    offsets = (np.array(ids) - group.start) * period / len(group) + start_share * period + 1e-6
    return lambda slots: gains[times.searchsorted((slots[:, None] + offsets) % period, "right") - 1]


def make_gains(
    model: models.Channel,
    cell: CellSettings,
    seed: int,
    ids: range,
    traces: Mapping[str, Samples],
    group: range | None = None,
) -> Gains:
    """`group` is the whole group, if `ids` are only some of it."""
    if isinstance(model, models.ChannelTrace):
        slow = _replay(
            traces[model.key], cell.slot_ms, ids, group or ids, start_share(model.start, seed)
        )
        if model.fading == "none":
            return lambda slots: np.repeat(slow(slots)[None], cell.subbands, axis=0)
        fast = _fading(0.0, model, cell, seed, ids)
        return lambda slots: slow(slots) * fast(slots)
    k = 10 ** (model.k_db / 10) if isinstance(model, models.Rician) else 0.0
    fading, mean = _fading(k, model, cell, seed, ids), 10 ** (model.mean_db / 10)
    return lambda slots: mean * fading(slots)
