"""The law of the gain that a UE is told of, and how it spreads over the quantizer's states."""

from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace
from scipy.special import chndtr

from basestation.channels import quantize
from basestation.fading import make_gains
from protocol.arrays import Floats
from protocol.radio import Radio
from protocol.scenario import CellSettings, Channel, ChannelTrace, Rician, Samples


def sample_gains(model: Channel, cell: CellSettings, traces: Mapping[str, Samples]) -> Floats:
    """20,000 gains of the best sub-band, the same for every seed.

    200 UEs, spread around a trace, look at it in 100 places each.
    """
    stride = 1.0
    if isinstance(model, ChannelTrace):
        stride = traces[model.key].period_s * 1e3 / cell.slot_ms / 20_000
    drawn_afresh = replace(model, doppler_hz=None)
    if isinstance(model, ChannelTrace) and isinstance(drawn_afresh, ChannelTrace):
        drawn_afresh = replace(drawn_afresh, start=None)
        traces = {drawn_afresh.key: traces[model.key]}
    gains = make_gains(drawn_afresh, cell, 0, range(200), traces)
    best: Floats = gains(np.arange(100) * max(1, int(stride))).max(axis=0)
    return best.ravel()


def state_law(model: Channel, cell: CellSettings, traces: Mapping[str, Samples]) -> Floats:
    """The share of slots that a UE spends in each channel state."""
    radio = Radio(cell)
    if isinstance(model, ChannelTrace) or cell.subbands > 1:
        states = quantize(sample_gains(model, cell, traces), radio)
        return np.bincount(states, minlength=len(radio.gains)) / states.size
    edges = radio.edges / 10 ** (model.mean_db / 10)
    if isinstance(model, Rician):
        k = 10 ** (model.k_db / 10)
        below = chndtr(np.minimum(2 * (k + 1) * edges, 1e3 * (k + 1)), 2, 2 * k)
    else:
        below = -np.expm1(-edges)
    law: Floats = np.maximum(np.diff(below, prepend=0.0, append=1.0), 0.0)
    return law
