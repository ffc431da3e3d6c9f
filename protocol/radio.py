"""The radio model: channel states, the rate codebook and the power that a rate costs."""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import partial

import numpy as np

from protocol.arrays import Floats
from protocol.scenario import CellSettings, UeCell


def bits_for(choices: int) -> int:
    """The bits that tell `choices` values apart."""
    return (choices - 1).bit_length()


def gain_for_rate_db(bits_per_s: Floats, cell: CellSettings) -> Floats:
    """The gain at which the peak power carries this rate in one sub-band, by `Radio`'s formula."""
    efficiency = np.minimum(bits_per_s * cell.subbands / (cell.bandwidth_mhz * 1e6), 200.0)
    snr_db: Floats = 10 * np.log10(2**efficiency - 1) + cell.snr_gap_db + cell.margin_db
    return snr_db - 10 * math.log10(cell.subbands * cell.peak_power_w)


class Radio:
    """Tables that follow from the cell's settings. A *bid* is an index into `rates`."""

    def __init__(self, cell: UeCell) -> None:
        self.rates: tuple[int, ...] = cell.rates
        self.float_rates: Floats = np.array(cell.rates, float)
        self.gains: tuple[float, ...] = tuple(10 ** (db / 10) for db in cell.states_db)
        self.edges: Floats = np.array([10 ** (db / 10) for db in cell.edges_db])
        self.state_bits = bits_for(len(self.gains))
        self.bid_bits = bits_for(len(self.rates))
        # What one fragment a slot asks of a sub-band, in bit/s/Hz.
        bands = cell.subbands
        self.efficiency = bands * cell.fragment_bits / (cell.bandwidth_mhz * cell.slot_ms * 1e3)
        # Shannon's formula solved for power: P(x, z) = Γ·(2^(zKτ/W) − 1) / (K·x), where Γ is the
        # code's gap times the margin. The cap on the exponent only keeps powers finite that lie
        # far above any peak.
        noise = 10 ** ((cell.snr_gap_db + cell.margin_db) / 10) / bands
        needs = [noise * (2 ** min(rate * self.efficiency, 200.0) - 1) for rate in self.rates]
        self.radiated_w: Floats = np.array([[need / gain for need in needs] for gain in self.gains])
        self._noise_w: Floats = noise / np.c_[list(self.gains)]
        # The least gain at which the peak power carries the lowest rate.
        self.min_gain_db = 10 * (math.log10(needs[1]) - math.log10(cell.peak_power_w))
        self.margin: float = 10 ** (cell.margin_db / 10)
        self.circuit_w = cell.circuit_power_w
        self.power_w: Floats = self.radiated_w + self.circuit_w * np.sign(self.rates)
        self.allowed = self.radiated_w <= cell.peak_power_w
        # The highest bid that a queue of so many fragments can fill.
        self.queue_bid: Callable[[int], int] = partial(bisect_right, self.rates[1:])
        # R̂(x), the highest bid within the peak power in each state.
        self.top_bids = self.capped_bids(None)
        self._top_bid_table = self.top_bids.ljust(256, b"\0")

    def peak_bids(self, states: bytes) -> bytes:
        """R̂(x) for each of these channel states."""
        return states.translate(self._top_bid_table)

    def feasible_rates(self, state: int, queue: int) -> tuple[int, ...]:
        """The rates within both the peak power and this queue."""
        return self.rates[: min(self.queue_bid(queue), self.top_bids[state]) + 1]

    def capped_bids(self, cap_w: float | None) -> bytes:
        """[state]: the highest bid within both the peak power and this cap."""
        allowed = self.allowed & (self.radiated_w <= (cap_w or math.inf))
        return bytes((allowed.sum(axis=1) - 1).tolist())

    def step_costs_w(self) -> Floats:
        """[state, k]: the extra radiated power of bid k + 1 over bid k, infinite past the peak."""
        return np.where(self.allowed[:, 1:], np.diff(self.radiated_w), np.inf)

    def entry_costs_w(self) -> Floats:
        """[state, k]: the whole power of bid k + 1, infinite past the peak."""
        return np.where(self.allowed, self.power_w, np.inf)[:, 1:]

    def marginal_w(self) -> Floats:
        """[state, bid]: what one fragment is worth to a UE that bids so.

        That is ∂P/∂r, but with circuit power no less than P/r, or the UE would not send at all.
        """
        slopes = self.efficiency * math.log(2) * (self.radiated_w + self._noise_w)
        return np.maximum(slopes, self.power_w / np.maximum(self.rates, 1))

    def typical_price(self) -> float:
        """Watts for one more fragment at the top rate of a middling state.

        This is the scale from which learners start, so that they need no setting with a unit.
        """
        if (state := self._middling_state()) is None:
            return 1.0
        top = self.top_bids[state]
        extra_w = self.radiated_w[state, top] - self.radiated_w[state, top - 1]
        radiated = float(extra_w) / (self.rates[top] - self.rates[top - 1])
        return radiated + self.circuit_w / self.rates[top]

    def cheapest_price(self) -> float:
        """Watts per fragment at the most efficient rate of a middling state."""
        if (state := self._middling_state()) is None:
            return 1.0
        return float((self.entry_costs_w()[state] / self.float_rates[1:]).min())

    def _middling_state(self) -> int | None:
        """The median of the states in which the peak power carries some rate."""
        usable = [state for state, top in enumerate(self.top_bids) if top]
        return usable[len(usable) // 2] if usable else None
