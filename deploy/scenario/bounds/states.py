"""The distribution of a UE's measured gain over the quantizer's states."""

from collections.abc import Mapping

import numpy as np
import scipy
from msgspec.structs import replace

from basestation.channel.channels import is_in_outage, quantize
from basestation.channel.fading import make_gains
from protocol.arrays import Floats
from protocol.models import Channel, ChannelTrace, Rician
from protocol.radio import Radio
from protocol.scenario import CellSettings, Samples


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


def state_distribution(model: Channel, cell: CellSettings, traces: Mapping[str, Samples]) -> Floats:
    """The share of slots that a UE spends in each channel state. The rest of 1 is in outage."""
    radio = Radio(cell)
    if isinstance(model, ChannelTrace) or cell.subbands > 1:
        gains = sample_gains(model, cell, traces)
        states = quantize(gains[~is_in_outage(gains, cell, radio)], radio)
        return np.bincount(states, minlength=len(radio.gains)) / gains.size
    lower_edges = np.maximum([0.0, *radio.edges], radio.gains[0] if cell.outage else 0.0)
    edges = lower_edges / 10 ** (model.mean_db / 10)
    if isinstance(model, Rician):
        k = 10 ** (model.k_db / 10)
        below = scipy.special.chndtr(np.minimum(2 * (k + 1) * edges, 1e3 * (k + 1)), 2, 2 * k)
    else:
        below = -np.expm1(-edges)
    pmf: Floats = np.maximum(np.diff(below, append=1.0), 0.0)
    return pmf


def overstatement(model: Channel, cell: CellSettings, traces: Mapping[str, Samples]) -> float:
    """The power at the states' gains over that at the true gains, for a UE that waits for the
    states of its best tenth of the slots."""
    gains, radio = sample_gains(model, cell, traces), Radio(cell)
    states = quantize(gains, radio)
    is_used = (states >= np.quantile(states, 0.9)) & ~is_in_outage(gains, cell, radio)
    if not is_used.any():
        return 1.0
    return float((1 / np.take(radio.gains, states[is_used])).sum() / (1 / gains[is_used]).sum())


def wasted_share(model: Channel, cell: CellSettings, traces: Mapping[str, Samples]) -> float:
    """Of the slots in which the peak power could carry the lowest rate, the share in outage."""
    gains, radio = sample_gains(model, cell, traces), Radio(cell)
    usable = gains[gains >= 10 ** (radio.min_gain_db / 10)]
    return float(is_in_outage(usable, cell, radio).sum() / max(len(usable), 1))
