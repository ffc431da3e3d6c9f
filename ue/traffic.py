"""Traffic models. Each gives the packets that reach some UEs of a group in a range of slots."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from protocol import models
from protocol.arrays import Bools, Floats, Ints
from protocol.scenario import Samples, UeCell
from protocol.streams import Streams
from protocol.ue_settings import Replay

# Slot, UE (counted from the first id) and fragments of each packet. A UE's packets are in order.
Packets = tuple[Ints, Ints, Ints]

# The sizes of a slot's packets are draws slot · this + 0, 1, 2... of the size stream.
_DRAWS_PER_SLOT = 4_096
_LOOK_BACK_DRAWS = 32_768


class Source(ABC):
    """`load` is the mean number of fragments that reach one UE in a slot."""

    load: float
    packets_per_slot: float
    peak_packets_per_slot: float

    @abstractmethod
    def packets(self, slots: Ints) -> Packets:
        """The packets of these consecutive slots, which begin among or after the last call's."""


def fragment_cdf(model: models.RandomPackets, fragment_bits: int) -> Floats:
    """Entry k: the chance that a packet fits in k fragments, the last of them padded."""
    largest = -(-(model.packet_bits or model.pareto_cutoff_bits) // fragment_bits)
    if model.packet_bits:
        return np.array([0.0] * largest + [1.0])

    # The paper's (41)-(42) put the Pareto tail on the cutoff, which misses its stated mean of
    # 3860 bits. Renormalising, as here, gives 3862.5.
    def untruncated(bits: int) -> float:
        return 1 - math.pow(min(1.0, model.pareto_mode_bits / bits), model.pareto_shape)

    total = untruncated(model.pareto_cutoff_bits)
    inner = [untruncated(k * fragment_bits) / total for k in range(1, largest)]
    return np.array([0.0, *inner, 1.0])


def _poisson_cdf(mean: float) -> Floats:
    if mean == 0:
        return np.ones(1)
    terms = range(int(mean + 12 * math.sqrt(mean) + 20))
    return np.cumsum([math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in terms])


def _repeat(counts: Ints) -> tuple[Ints, Ints]:
    """For counts 2, 0, 1: each item's owner (0, 0, 2) and its rank within the owner (0, 1, 0)."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


class PoissonSource(Source):
    def __init__(
        self, model: models.Poisson | models.OnOff, cell: UeCell, ids: range, seed: int
    ) -> None:
        self.packets_per_slot = self.peak_packets_per_slot = model.packets_per_ms * cell.slot_ms
        self._count_cdf = _poisson_cdf(self.peak_packets_per_slot)
        self._size_cdf = fragment_cdf(model, cell.fragment_bits)
        self._counts = Streams(seed, "arrivals", ids)
        self._sizes = Streams(seed, "sizes", ids)
        self.load = self.packets_per_slot * float((1 - self._size_cdf).sum())

    def _draws(self, slots: Ints) -> Floats:
        return self._counts.grid(slots)

    def packets(self, slots: Ints) -> Packets:
        draws = self._draws(slots)
        busy = np.flatnonzero(draws >= self._count_cdf[0])
        owners, ranks = _repeat(self._count_cdf.searchsorted(draws.ravel()[busy], "right"))
        rows, ues = np.divmod(busy[owners], draws.shape[1])
        sizes = self._sizes.at(ues, slots[rows] * _DRAWS_PER_SLOT + ranks)
        return slots[rows], ues, self._size_cdf.searchsorted(sizes, "right")


class OnOffSource(PoissonSource):
    """Poisson arrivals, switched by a two-state Markov chain with the given mean stays.

    A low draw sets the chain on and a high one off, whatever it was. So its state in any slot
    follows from the latest such draw, and does not depend on when a UE joined the cell.
    """

    def __init__(
        self, model: models.OnOff, cell: UeCell, ids: range, seed: int, start_slot: int
    ) -> None:
        super().__init__(model, cell, ids, seed)
        self._turn_on, self._turn_off = cell.slot_ms / model.off_ms, cell.slot_ms / model.on_ms
        self._switches = Streams(seed, "bursts", ids)
        duty = model.on_ms / (model.on_ms + model.off_ms)
        # [slot, UE]: the chain before each slot of the last call, and after its last.
        self._on = Streams(seed, "first burst", ids).grid(np.zeros(1, int)) < duty
        self._first_slot = start_slot
        self.load *= duty
        self.packets_per_slot *= duty

    def _draws(self, slots: Ints) -> Floats:
        self._on, _ = self._chain(self._on_before(slots[0]), slots)
        self._first_slot = slots[0]
        return np.where(self._on[1:], super()._draws(slots), -1.0)

    def _chain(self, on_before: Bools, slots: Ints) -> tuple[Bools, Bools]:
        """[slot, UE]: the chain before each slot and after the last. [UE]: if a draw set it."""
        switches = self._switches.grid(slots)
        set_on = np.vstack([on_before, switches < self._turn_on])
        is_set = np.vstack([np.ones_like(on_before), set_on[1:] | (switches >= 1 - self._turn_off)])
        latest = np.maximum.accumulate(is_set * np.arange(len(is_set))[:, None])
        return np.take_along_axis(set_on, latest, axis=0), latest[-1] > 0

    def _on_before(self, slot: int) -> Bools:
        """After slots that were skipped, this looks back for each UE's latest switch."""
        known_slot = min(slot, self._first_slot + len(self._on) - 1)
        on: Bools = self._on[known_slot - self._first_slot]
        is_found, step = np.zeros_like(on), max(_LOOK_BACK_DRAWS // len(on), 1)
        for stop in range(slot, known_slot, -step):
            chain, is_set = self._chain(on, np.arange(max(stop - step, known_slot), stop))
            on, is_found = np.where(is_found, on, chain[-1]), is_found | is_set
            if is_found.all():
                break
        return on


class LoopSource(Source):
    """Packets at set times, in a loop. Each UE starts at its own share of the way around it."""

    def __init__(
        self, times_s: Floats, bits: Floats, period_s: float, cell: UeCell, start_shares: Floats
    ) -> None:
        self._times = times_s * 1e3 / cell.slot_ms
        self._period = period_s * 1e3 / cell.slot_ms
        self._fragments = np.ceil(bits / cell.fragment_bits).astype(np.int64)
        self._offsets = start_shares * self._period
        self.load = float(self._fragments.sum()) / self._period
        self.packets_per_slot = self.peak_packets_per_slot = len(bits) / self._period

    def packets(self, slots: Ints) -> Packets:
        # The nudge keeps a packet that is due exactly on a slot's edge clear of rounding.
        edges = np.append(slots, slots[-1] + 1)[:, None] + self._offsets - 1e-6
        loops, within = np.divmod(edges, self._period)
        before = loops.astype(np.int64) * len(self._times) + self._times.searchsorted(within)
        owners, ranks = _repeat(np.diff(before, axis=0).ravel())
        rows, ues = np.divmod(owners, len(self._offsets))
        numbers = (before.ravel()[owners] + ranks) % len(self._times)
        return slots[rows], ues, self._fragments[numbers]


class VideoSource(Source):
    """A frame's size and its jitter depend only on the seed, the UE and the frame's number."""

    def __init__(
        self, model: models.Video, cell: UeCell, ids: range, seed: int, start_shares: Floats
    ) -> None:
        self._period, self._jitter = model.period_ms / cell.slot_ms, model.jitter_ms / cell.slot_ms
        self._offsets = start_shares * self._period
        self._sizes, self._jitters = Streams(seed, "sizes", ids), Streams(seed, "jitter", ids)
        self._max_deviations = model.JITTER_DEVIATIONS
        self._size_cdf = _frame_cdf(model, cell.fragment_bits)
        self.packets_per_slot = self.peak_packets_per_slot = 1 / self._period
        self.load = self.packets_per_slot * float((1 - self._size_cdf).sum())

    def packets(self, slots: Ints) -> Packets:
        reach = self._max_deviations * self._jitter + self._period
        first, last = (slots[0] - reach) // self._period, (slots[-1] + 1 + reach) // self._period
        frames = np.arange(int(first), int(last) + 1)
        times = frames[:, None] * self._period - self._offsets  # [frame, UE]
        if self._jitter:
            draws = self._jitters.grid(frames)
            times += self._jitter * _truncated_normal(draws, self._max_deviations)
        when = np.floor(times + 1e-6).astype(np.int64)  # the same nudge as a loop's
        rows, ues = np.nonzero((slots[0] <= when) & (when <= slots[-1]))
        fragments = self._size_cdf.searchsorted(self._sizes.at(ues, frames[rows]), "right")
        return when[rows, ues], ues, fragments


def _frame_cdf(model: models.Video, fragment_bits: int) -> Floats:
    """Entry k: the chance that a frame fits in k fragments."""
    sizes = NormalDist(model.mean_bits, model.SIZE_DEVIATION * model.mean_bits)
    tail = sizes.cdf((1 - model.SIZE_RANGE) * model.mean_bits)
    inner = np.array([sizes.cdf(bits) for bits in range(0, model.packet_bits, fragment_bits)])
    return np.append(np.clip((inner - tail) / (1 - 2 * tail), 0, 1), 1.0)


def _truncated_normal(draws: Floats, max_deviations: float) -> Floats:
    """Turns uniform draws into standard normal ones that lie within so many deviations."""
    normal = NormalDist()
    tail = normal.cdf(-max_deviations)
    values: Floats = np.vectorize(normal.inv_cdf)(tail + draws * (1 - 2 * tail))
    return values


def make_source(
    model: models.Traffic | Replay,
    cell: UeCell,
    ids: range,
    group_ids: range,
    seed: int,
    traces: Mapping[str, Samples],
    start_slot: int = 0,
) -> Source:
    match model:
        case models.OnOff():
            return OnOffSource(model, cell, ids, seed, start_slot)
        case models.Poisson():
            return PoissonSource(model, cell, ids, seed)
        case models.Live():  # nothing of it is drawn
            return PoissonSource(models.Poisson(packets_per_ms=0), cell, ids, seed)
        case models.Periodic():
            bits, shares = (
                np.array([float(model.packet_bits)]),
                _phases(model, ids, group_ids, seed),
            )
            return LoopSource(np.zeros(1), bits, model.period_ms / 1e3, cell, shares)
        case models.Video():
            return VideoSource(model, cell, ids, seed, _phases(model, ids, group_ids, seed))
        case models.TrafficTrace() | Replay():
            trace = traces[model.key]
            times_s, bits = np.frombuffer(trace.times_s, "<f8"), np.frombuffer(trace.values, "<f8")
            shares = _spread(ids, group_ids) + models.start_share(model.start, seed)
            return LoopSource(times_s, bits, trace.period_s, cell, shares)


def _phases(model: models.Cyclic, ids: range, group_ids: range, seed: int) -> Floats:
    """These UEs' shares of the period."""
    if model.phase == "random":
        shares: Floats = Streams(seed, "phase", ids).grid(np.zeros(1, int))[0]
        return shares
    return _spread(ids, group_ids)


def _spread(ids: range, group_ids: range) -> Floats:
    """These UEs' shares of a loop, around which their whole group is evenly spread."""
    shares: Floats = (np.array(ids) - group_ids.start) / len(group_ids)
    return shares
