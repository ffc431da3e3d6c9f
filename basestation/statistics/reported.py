"""What the UEs have measured and reported: a sample once in 500 slots, and a final report."""

from collections import Counter
from collections.abc import Sequence
from operator import attrgetter

import numpy as np
from msgspec.structs import replace

from basestation.targets import PresentTargets
from protocol.arrays import Bools, Floats, Ints
from protocol.delays import DELAY_QUANTILES, quantiles_of, rounded_delay
from protocol.messages import MILLION, Counters, Outcome, WarmupCounters

_TOTALS = attrgetter(
    "packets_arrived", "delay_slots", "packets_dropped",
    "packets_with_budget", "packets_late", "within_millionths",
)  # fmt: skip


class Reported:
    """Arrays over the UEs. A UE has had several processes if one died or left, and another took
    its id."""

    def __init__(self, targets: PresentTargets, slot_ms: float) -> None:
        """The present targets stand for those of a UE that has had no packet."""
        ues, self._slot_ms, self._targets = len(targets.means_ms), slot_ms, targets
        self._first_targets_ms = targets.means_ms.copy()
        # The latest counters of each UE's present process.
        self.fragments_arrived, self.fragments_queued = np.zeros((2, ues), np.int64)
        self.fragments_abandoned = np.zeros(ues, np.int64)
        self.multipliers = np.zeros(ues)
        # Of all its processes, and [one of these six, UE] of those before the present one.
        self._totals, self._earlier = np.zeros((2, 6, ues), np.int64)
        self.packets, self._delay_slots, self.dropped = self._totals[:3]
        self.packets_with_budget, self.packets_late, self._within_millionths = self._totals[3:]
        # Likewise: the part that is due to the packets that arrived in the warm-up.
        self._warmup, self._earlier_warmup = np.zeros((2, 3, ues), np.int64)
        self.warmup_fragments, self.warmup_packets, self._warmup_delay_slots = self._warmup
        # Likewise: what its delays gain if each is scaled from its own target to the UE's first.
        self._scaling_slots, self._earlier_scaling_slots = np.zeros((2, ues))
        self.outcomes: dict[int, Outcome] = {}
        self._earlier_delays: dict[int, Counter[int]] = {}  # packets by delay

    def add_sample(self, first: int, counters: Sequence[Counters]) -> None:
        ues = slice(first, first + len(counters))
        self.fragments_arrived[ues] = [each.fragments_arrived for each in counters]
        self.fragments_queued[ues] = [each.fragments_queued for each in counters]
        self.fragments_abandoned[ues] = [each.fragments_abandoned for each in counters]
        self.multipliers[ues] = [each.multiplier for each in counters]
        present = list(map(_TOTALS, counters))
        self._totals[:, ues] = self._earlier[:, ues] + np.transpose(present)
        for ue, each in enumerate(counters, first):
            if each.target_ms >= self._slot_ms / 2:  # no target is below a slot
                gain = each.delay_slots * (self._first_targets_ms[ue] / each.target_ms - 1)
                self._scaling_slots[ue] = self._earlier_scaling_slots[ue] + gain

    def add_warmup(self, first: int, counters: Sequence[WarmupCounters]) -> None:
        ues = slice(first, first + len(counters))
        self._warmup[:, ues] = self._earlier_warmup[:, ues] + np.transpose(counters)

    def add_final(self, first: int, outcomes: Sequence[Outcome]) -> None:
        """The quantiles become those of all of a UE's processes that have left, and this one."""
        self.add_sample(first, [outcome.counters for outcome in outcomes])
        for ue, outcome in enumerate(outcomes, first):
            if ue in self._earlier_delays:
                delays = self._earlier_delays[ue] + _packets_by_delay(outcome)
                outcome = replace(outcome, delay_quantiles=quantiles_of(delays))
            self.outcomes[ue] = outcome

    def end_process(self, ues: slice | Ints) -> None:
        """The next process for these UEs counts from 0."""
        self.fragments_arrived[ues] = self.fragments_queued[ues] = self.fragments_abandoned[ues] = 0
        self._earlier[:, ues] = self._totals[:, ues]
        self._earlier_warmup[:, ues] = self._warmup[:, ues]
        self._earlier_scaling_slots[ues] = self._scaling_slots[ues]

    def await_finals(self, ues: Ints) -> None:
        """These UEs have given final reports, and now have a new process."""
        for ue in ues.tolist():
            delays = _packets_by_delay(self.outcomes.pop(ue))
            self._earlier_delays[ue] = self._earlier_delays.get(ue, Counter()) + delays

    @property
    def delay_targets_ms(self) -> Floats:
        """The mean delay over this is the mean of each packet's delay over its own target."""
        scaled_slots = self._delay_slots + self._scaling_slots
        factors = self._delay_slots / np.where(scaled_slots > 0, scaled_slots, 1)
        pooled_ms = self._first_targets_ms * factors
        targets_ms: Floats = np.where(scaled_slots > 0, pooled_ms, self._targets.means_ms)
        return targets_ms

    @property
    def within_targets(self) -> Floats:
        """The mean, over a UE's packets, of the `within` that held when each arrived."""
        packets = self.packets_with_budget
        means = self._within_millionths / (MILLION * np.maximum(packets, 1))
        targets: Floats = np.where(packets > 0, means, self._targets.withins)
        return targets

    @property
    def within_shares(self) -> Floats:
        packets = self.packets_with_budget
        shares: Floats = (packets - self.packets_late) / np.where(packets > 0, packets, np.nan)
        return shares

    @property
    def allowances(self) -> Floats:
        """How many more of its packets so far each UE could have had late."""
        on_time = self.packets_with_budget - self.packets_late
        return np.where(
            self.packets_with_budget, on_time - self._within_millionths / MILLION, np.nan
        )

    @property
    def is_final(self) -> Bools:
        final = np.zeros(len(self.multipliers), bool)
        final[list(self.outcomes)] = True
        return final

    @property
    def delay_ms(self) -> Floats:
        """Summed over each UE's packets."""
        delay_ms: Floats = self._delay_slots * self._slot_ms
        return delay_ms

    @property
    def mean_delays_after_warmup_ms(self) -> Floats:
        packets = self.packets - self.warmup_packets
        delay_ms: Floats = (self._delay_slots - self._warmup_delay_slots) * self._slot_ms
        return delay_ms / np.where(packets > 0, packets, np.nan)

    def delay_quantiles_ms(self, thousandths: int) -> Floats:
        """Of the packets after the warm-up. NaN until the UE's final statistics."""
        delays_ms = np.full(len(self.multipliers), np.nan)
        place = DELAY_QUANTILES.index(thousandths)
        for ue, outcome in self.outcomes.items():
            if len(outcome.delay_quantiles) > place:
                delays_ms[ue] = outcome.delay_quantiles[place] * self._slot_ms
        return delays_ms

    def packets_by_delay(self, ues: range) -> Counter[int]:
        """Of these UEs together, after the warm-up. It is empty unless it has every packet."""
        delays = Counter[int]()
        for ue in ues:
            delays.update(self._earlier_delays.get(ue, ()))
            delays.update(_packets_by_delay(self.outcomes[ue]) if ue in self.outcomes else ())
        packets = (self.packets - self.warmup_packets)[ues.start : ues.stop].sum()
        return delays if delays.total() == packets else Counter()


def _packets_by_delay(outcome: Outcome) -> Counter[int]:
    """Rounded once more, so that no process can make the counts grow without bound."""
    delays = Counter[int]()
    for delay_slots, packets in outcome.delay_counts:
        is_longest = (delay_slots,) == outcome.delay_quantiles[-1:]
        delays[delay_slots if is_longest else rounded_delay(delay_slots)] += packets
    return delays
