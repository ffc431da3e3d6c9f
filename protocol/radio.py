"""The radio model: channel states, the rate codebook and the power that a rate costs."""

import numpy as np

from protocol.arrays import Floats
from protocol.scenario import CellSettings


def bits_for(choices: int) -> int:
    """The bits that tell `choices` values apart."""
    return (choices - 1).bit_length()


class Radio:
    """Tables that follow from the cell's settings. A *bid* is an index into `rates`."""

    def __init__(self, cell: CellSettings) -> None:
        self.rates: tuple[int, ...] = cell.rates
        self.gains: tuple[float, ...] = tuple(10 ** (db / 10) for db in cell.states_db)
        self.edges: Floats = np.array([10 ** (db / 10) for db in cell.edges_db])
        self.state_bits = bits_for(len(self.gains))
        self.bid_bits = bits_for(len(self.rates))
        # What one fragment a slot asks of the channel, in bit/s/Hz.
        self.efficiency = cell.fragment_bits / (cell.bandwidth_mhz * cell.slot_ms * 1e3)
        # Shannon's formula solved for power: P(x, z) = (2^(zτ/W) − 1) / x. The cap on the
        # exponent only keeps powers finite that lie far above any peak.
        needs = [2 ** min(rate * self.efficiency, 200.0) - 1 for rate in self.rates]
        self.power_w: Floats = np.array([[need / gain for need in needs] for gain in self.gains])
        self.allowed = self.power_w <= cell.peak_power_w
        # R̂(x), the highest bid within the peak power in each state.
        self.top_bids = bytes((self.allowed.sum(axis=1) - 1).tolist())
        self._top_bid_table = self.top_bids.ljust(256, b"\0")

    def peak_bids(self, states: bytes) -> bytes:
        """R̂(x) for each of these channel states."""
        return states.translate(self._top_bid_table)

    def step_costs_w(self) -> Floats:
        """[state, k]: the extra power of bid k + 1 over bid k, infinite past the peak."""
        return np.where(self.allowed[:, 1:], np.diff(self.power_w), np.inf)

    def typical_price(self) -> float:
        """Watts for one more fragment at the top rate of a middling state.

        This is the scale from which learners start, so that they need no setting with a unit.
        """
        usable = [state for state, top in enumerate(self.top_bids) if top]
        if not usable:
            return 1.0
        state = usable[len(usable) // 2]
        top = self.top_bids[state]
        extra_w = self.power_w[state, top] - self.power_w[state, top - 1]
        return float(extra_w) / (self.rates[top] - self.rates[top - 1])
