"""Derives the channel states from a scenario's channels."""

import hashlib
import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from deploy.scenario.bounds.states import sample_gains
from protocol.arrays import Floats
from protocol.models import Channel, ChannelTrace, Rayleigh, is_memoryless
from protocol.radio import Radio
from protocol.scenario import MAX_STATES, CellSettings, Samples, Scenario

PAPER_RADIO: dict[str, object] = {"cell.quantizer": "paper", "cell.outage": False}
# Power is calculated at a bin's lower edge, so some excess over the true power is in the model.
MAX_OVERSTATEMENT = 1.5
_MIN_STEP_DB, _MAX_DB = 0.01, 199
# Of each group, as many gains as this are kept, at evenly spaced shares.
_QUANTILES = 2_000

# The paper's states, relative to the mean gain for which it gives them.
_PAPER_DB = np.array(CellSettings().states_db) - Rayleigh().mean_db
# In a bin this wide, no gain's power is overstated by more than MAX_OVERSTATEMENT.
_MAX_BIN_DB = 1.76
_ADDED_BIN_DB = 1.5
# The paper's states also serve a UE this much weaker than the strongest, as in its Scenario 2.
_WEAKER_DB = 6
# A UE cannot wait out a slow fade. Rayleigh fading is deeper than this for 0.1 % of the time.
_SLOW_FADE_DB = -30
# Rayleigh fading is this far above its mean in one slot of eight million.
_RAREST_PEAK_DB = 12


def with_states(setup: Scenario, traces: Mapping[str, Samples]) -> Scenario:
    """A record keeps the states that it ran with, unless its channels or its radio have changed."""
    cell = setup.cell
    if cell.quantizer == "paper" or cell.states_for == _inputs_hash(setup):
        return setup
    states = _fitted(setup, traces) if cell.quantizer == "fitted" else _automatic(setup, traces)
    states_db = tuple(states.tolist())
    cell = replace(cell, states_db=states_db, edges_db=states_db[1:])
    return with_states_kept(replace(setup, cell=cell))


def with_states_kept(setup: Scenario) -> Scenario:
    """Marks derived states as those of the scenario as it now is."""
    if setup.cell.quantizer == "paper":
        return setup
    return replace(setup, cell=replace(setup.cell, states_for=_inputs_hash(setup)))


def _inputs_hash(setup: Scenario) -> str:
    """Records store it, so it leaves out the keys that are unset, and where a trace's file is."""
    cell = setup.cell
    inputs: list[object] = [cell.quantizer, cell.state_bits, cell.subbands]
    inputs.append(f"{Radio(cell).min_gain_db:.3f}")
    for group in setup.group:
        inputs.append(group.count)
        for slot, model in group.channels:
            keys = msgspec.to_builtins(model) | {"file": None, "start": None}
            inputs += [slot, {key: value for key, value in keys.items() if value is not None}]
    return hashlib.sha256(msgspec.json.encode(inputs, order="sorted")).hexdigest()[:16]


class _Span(NamedTuple):
    """A channel's gains in dB: its rising `levels`, and the range of its fading around each."""

    levels: Floats
    below: float
    above: float

    def overlaps(self, low: float, high: float) -> bool:
        """Whether some gain lies strictly between the two."""
        first = self.levels.searchsorted(low - self.above, "right")
        return bool(first < self.levels.searchsorted(high - self.below))


def _span(
    model: Channel, traces: Mapping[str, Samples], reference_db: float, above: float
) -> _Span:
    if isinstance(model, ChannelTrace):
        gains_db = np.frombuffer(traces[model.key].values, "<f8")
    else:
        gains_db = np.array([model.mean_db])
    levels = np.unique(gains_db - reference_db)
    if is_memoryless(model):
        return _Span(levels, _PAPER_DB[0], above)
    return _Span(levels, _SLOW_FADE_DB, above) if model.doppler_hz else _Span(levels, 0, 0)


def _mean_db(model: Channel, traces: Mapping[str, Samples]) -> float:
    if model.mean_db is not None:
        return model.mean_db
    assert isinstance(model, ChannelTrace)
    return math.floor(100 * float(np.frombuffer(traces[model.key].values, "<f8").mean())) / 100


def _automatic(setup: Scenario, traces: Mapping[str, Samples]) -> Floats:
    """The paper's states around the strongest mean gain, and more where gains need them.

    Until the last step, all gains are in dB relative to that mean.
    """
    models = {model for group in setup.group for _, model in group.channels}
    strongest_db = max(_mean_db(model, traces) for model in models)
    reference_db = np.clip(strongest_db, -_MAX_DB - _PAPER_DB[0], _MAX_DB - _PAPER_DB[-1])
    min_db = max(Radio(setup.cell).min_gain_db, -_MAX_DB)
    # Rounded up, so that the peak power allows the lowest rate in that state.
    bottom = (math.floor(100 * (min_db - reference_db)) + 1) / 100
    # A very weak cell can send only in the peaks of its fading, above the paper's top state.
    needs_peaks = _PAPER_DB[-1] < min_db - reference_db < _RAREST_PEAK_DB
    above = _RAREST_PEAK_DB if needs_peaks else _PAPER_DB[-1]
    spans = [_span(model, traces, reference_db, above) for model in models]
    is_like_the_papers = all(map(is_memoryless, models)) and all(
        span.levels[0] >= -_WEAKER_DB and span.levels[-1] <= _MAX_BIN_DB for span in spans
    )
    states = _PAPER_DB
    if needs_peaks or not is_like_the_papers:
        step = _ADDED_BIN_DB
        while len(states := _extended(spans, bottom, _MAX_DB - reference_db, step)) > MAX_STATES:
            step += 0.25
    shifted: Floats = np.round(states + reference_db, 9)
    return shifted


def _extended(spans: list[_Span], bottom: float, top: float, step: float) -> Floats:
    """The paper's states, with added ones from `bottom` to `top` wherever a gain falls."""
    candidates = [*np.arange(_PAPER_DB[0] - step, bottom, -step)]
    candidates += [bottom] if bottom < _PAPER_DB[0] or _PAPER_DB[-1] < bottom < top else []
    candidates += [*np.arange(_PAPER_DB[-1] + step, top, step)]
    for low, high in pairwise(_PAPER_DB):
        candidates += [*np.linspace(low, high, math.ceil((high - low) / _MAX_BIN_DB - 1e-9) + 1)]
    lower_edges = np.unique(np.round(candidates, 2))
    bins = zip(lower_edges - 1e-6, [*(lower_edges[1:] - 1e-6), math.inf], strict=True)
    is_used = [any(span.overlaps(low, high) for span in spans) for low, high in bins]
    return np.union1d(np.round(_PAPER_DB, 2), lower_edges[is_used])


def _fitted(setup: Scenario, traces: Mapping[str, Samples]) -> Floats:
    """Equally likely states. As in the paper each stands at its lower edge, and the lowest, which
    has none, at its median."""
    counts, states = np.array([g.count for g in setup.group], float), 2**setup.cell.state_bits
    shares = np.array([0.5, *range(1, states)]) / states
    quantiles = _quantiles(_group_gains_db(setup, traces), counts, shares)
    levels = np.floor(np.round(quantiles * 100, 6)) / 100
    # A trace of few values would give one level several times.
    steps = _MIN_STEP_DB * np.arange(len(levels))
    rising: Floats = np.maximum.accumulate(np.clip(levels, -_MAX_DB, _MAX_DB) - steps) + steps
    return rising.round(2)


def _group_gains_db(setup: Scenario, traces: Mapping[str, Samples]) -> Floats:
    """[group, quantile]: each group's gains over the run, with its changes of channel."""
    known: dict[Channel, Floats] = {}
    rows = []
    for group in setup.group:
        periods = [(start, model) for start, model in group.channels if start < setup.slots]
        for _, model in periods:
            if model not in known:
                known[model] = 10 * np.log10(sample_gains(model, setup.cell, traces) + 1e-30)
        lengths = np.diff([*(start for start, _ in periods), setup.slots])
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        rows.append(_quantiles(np.array([known[m] for _, m in periods]), lengths * 1.0, shares))
    return np.array(rows)


def _quantiles(rows: Floats, weights: Floats, shares: Floats) -> Floats:
    order = np.argsort(rows, axis=None)
    cumulative = np.repeat(weights, rows.shape[1])[order].cumsum()
    quantiles: Floats = rows.ravel()[order][cumulative.searchsorted(shares * cumulative[-1])]
    return quantiles
