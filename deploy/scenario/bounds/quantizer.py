"""Fits a quantizer to a scenario's channels, and measures how far its states misjudge power."""

from collections.abc import Mapping

import msgspec
import numpy as np
from msgspec.structs import replace

from basestation.channels import quantize
from deploy.scenario.bounds.state_law import sample_gains
from protocol.arrays import Floats
from protocol.radio import Radio
from protocol.scenario import CellSettings, Samples, Scenario

_LEAST_STEP_DB, _MOST_DB = 0.01, 199
# Of each group, as many gains as this are kept, at evenly spaced shares.
_QUANTILES = 2_000


def group_gains_db(setup: Scenario, traces: Mapping[str, Samples]) -> Floats:
    """[group, quantile]: each group's gains over the run, with its changes of channel."""
    known: dict[bytes, Floats] = {}
    rows = []
    for group in setup.group:
        periods = [(start, model) for start, model in group.channels if start < setup.slots]
        keys = [msgspec.json.encode(model) for _, model in periods]
        for key, (_, model) in zip(keys, periods, strict=True):
            if key not in known:
                known[key] = 10 * np.log10(sample_gains(model, setup.cell, traces) + 1e-30)
        lengths = np.diff([*(start for start, _ in periods), setup.slots])
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        rows.append(_quantiles(np.array([known[key] for key in keys]), lengths * 1.0, shares))
    return np.array(rows)


def _quantiles(rows: Floats, weights: Floats, shares: Floats) -> Floats:
    order = np.argsort(rows, axis=None)
    cumulative = np.repeat(weights, rows.shape[1])[order].cumsum()
    quantiles: Floats = rows.ravel()[order][cumulative.searchsorted(shares * cumulative[-1])]
    return quantiles


def fitted(setup: Scenario, gains_db: Floats, bits: int) -> CellSettings:
    """2^bits equally likely states. As in the paper each stands at its lower edge, and the lowest,
    which has none, at its median."""
    counts = np.array([group.count for group in setup.group], float)
    shares = np.array([0.5, *range(1, 2**bits)]) / 2**bits
    levels = np.floor(np.round(_quantiles(gains_db, counts, shares) * 100, 6)) / 100
    # A trace of few values would give one level several times.
    steps = _LEAST_STEP_DB * np.arange(len(levels))
    levels = np.maximum.accumulate(np.clip(levels, -_MOST_DB, _MOST_DB) - steps) + steps
    states_db = tuple(np.round(levels, 2).tolist())
    return replace(setup.cell, states_db=states_db, edges_db=states_db[1:])


def worst_excess(cell: CellSettings, gains_db: Floats) -> float:
    """The most that any state overstates the mean power of any group in it."""
    gains, radio = 10 ** (gains_db / 10), Radio(cell)
    worst = 1.0
    for own_gains, states in zip(gains, quantize(gains, radio), strict=True):
        true_over_reckoned = np.take(radio.gains, states) / own_gains
        counts, sums = np.bincount(states), np.bincount(states, true_over_reckoned)
        worst = max(worst, float((counts[counts > 0] / sums[counts > 0]).max()))
    return worst
