"""How a channel model spreads over the quantizer's states."""

from collections.abc import Mapping

import numpy as np
from scipy.special import chndtr

from basestation.channels import make_gains, quantize
from protocol.arrays import Floats
from protocol.radio import Radio
from protocol.scenario import Channel, ChannelTrace, Rician, Samples


def state_law(
    model: Channel, radio: Radio, slot_ms: float, traces: Mapping[str, Samples]
) -> Floats:
    """The share of slots that a UE spends in each channel state."""
    if isinstance(model, ChannelTrace):
        # 200 UEs, spread around the trace, look at it in 100 places each.
        stride = traces[model.key].period_s * 1e3 / slot_ms / 20_000
        gains = make_gains(model, slot_ms, 0, range(200), traces)
        states = quantize(gains(np.arange(100) * max(1, int(stride))), radio)
        return np.bincount(states.ravel(), minlength=len(radio.gains)) / states.size
    edges = radio.edges / 10 ** (model.mean_db / 10)
    if isinstance(model, Rician):
        k = 10 ** (model.k_db / 10)
        below = chndtr(np.minimum(2 * (k + 1) * edges, 1e3 * (k + 1)), 2, 2 * k)
    else:
        below = -np.expm1(-edges)
    law: Floats = np.maximum(np.diff(below, prepend=0.0, append=1.0), 0.0)
    return law
