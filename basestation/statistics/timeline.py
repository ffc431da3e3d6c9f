"""The course of the cell, its groups and its UEs, for the dashboard's charts, in bounded memory."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from basestation.presence import Presence
from basestation.statistics.totals import Statistics
from protocol.accounting import Meter
from protocol.arrays import Bools, Floats, Ints
from protocol.scenario import Scenario
from protocol.snapshot import Flow, Point, Totals

_RUN_SAMPLES, _LATEST_SAMPLES, _UE_SAMPLES = 120, 60, 48
# A new learner starts from a high multiplier, which would hide how the others respond to its UE. So
# a group's mean leaves a UE out for so long, unless it has no other.
_SETTLING_SLOTS = 5_000


class Sample(NamedTuple):
    totals: Totals
    # [UE or group]: the values of a `Point` after its slot. A UE's are followed by its credit,
    # and by the packets that it may still have late.
    values: Floats


def points_of(samples: Iterable[Sample], number: int) -> tuple[Point, ...]:
    rows = ((totals.slot, *values[number, :3].tolist()) for totals, values in samples)
    return tuple(Point(slot, int(packets), *rest) for slot, packets, *rest in rows)


def credits_of(samples: Iterable[Sample], ue: int) -> tuple[float, ...]:
    return tuple(sample.values.item(ue, 3) for sample in samples)


def allowances_of(samples: Iterable[Sample], ue: int) -> tuple[float, ...]:
    return tuple(sample.values.item(ue, 4) for sample in samples)


def credits_ms(statistics: Statistics) -> Floats:
    """The delay that each UE's packets were allowed under its pooled target, less what they had."""
    reported = statistics.reported
    left_ms: Floats = reported.delay_targets_ms * reported.packets - reported.delay_ms
    return left_ms


class _Thinned(list[Sample]):
    """Spans a whole run. Whenever it is full, every other sample goes, and half as many come."""

    def __init__(self, start: Sample, max_samples: int) -> None:
        super().__init__([start])
        self._max_samples, self._offered, self._step = max_samples, 0, 1

    def add(self, sample: Sample) -> None:
        self._offered += 1
        if self._offered % self._step == 0:
            self.append(sample)
        if len(self) > self._max_samples:
            del self[1::2]
            self._step *= 2


class Timeline:
    """Each list of samples begins at slot 0, until `latest` has moved on."""

    def __init__(self, start: Totals, setup: Scenario, presence: Presence) -> None:
        self._presence, self._sampled_slot = presence, 0
        self._first_ids = [ids.start for ids in setup.members.values()]
        self.of_ues = _Thinned(Sample(start, np.zeros((setup.ues, 5))), _UE_SAMPLES)
        self.whole_run = _Thinned(Sample(start, np.zeros((len(setup.group), 3))), _RUN_SAMPLES)
        self.latest = deque(self.whole_run, maxlen=_LATEST_SAMPLES + 1)

    @property
    def is_sampled(self) -> Bools:
        """Whether each UE is present, and has been since before the latest sample."""
        return self._presence.is_present & (self._presence.latest_move_slots < self._sampled_slot)

    def add(self, totals: Totals, statistics: Statistics, sampled_slot: int) -> None:
        self._sampled_slot, reported = sampled_slot, statistics.reported
        is_known = self.is_sampled & ~statistics.is_lost
        sums = np.column_stack([reported.packets, reported.delay_ms])
        multipliers = np.where(is_known, reported.multipliers, np.nan)
        reserves = credits_ms(statistics), reported.allowances
        self.of_ues.add(Sample(totals, np.c_[sums, multipliers, *reserves]))
        is_settled = sampled_slot - self._presence.latest_move_slots >= _SETTLING_SLOTS
        means = self._group_means(multipliers, is_known & is_settled)
        means = np.where(np.isnan(means), self._group_means(multipliers, is_known), means)
        self.latest.append(Sample(totals, np.c_[np.add.reduceat(sums, self._first_ids), means]))
        self.whole_run.add(self.latest[-1])

    def _group_means(self, values: Floats, is_counted: Bools) -> Floats:
        counts = np.add.reduceat(is_counted, self._first_ids, dtype=int)
        sums: Floats = np.add.reduceat(np.where(is_counted, values, 0), self._first_ids)
        return sums / np.where(counts > 0, counts, np.nan)


def totals_of(
    statistics: Statistics,
    presence: Presence,
    meters: Iterable[Meter],
    running_s: float,
    attached: int,
) -> Totals:
    measured, signalling = statistics.measured, statistics.signalling
    up, down = map(_flow, signalling.bits(measured.wins), meters)
    return Totals(
        slot=statistics.slots,
        running_s=running_s,
        attached=attached,
        present=presence.count,
        lost=int((presence.is_present & statistics.is_lost).sum()),
        slots_present=int(statistics.slots_present.sum()),
        ue_slots=int(measured.bid_counts.sum()),
        energy=statistics.mean_ue_energy,
        cell_energy=statistics.energy.scheduled_total,
        grants=measured.grants,
        reports_with_data=int(signalling.piggybacked.sum()),
        reports_alone=int(signalling.standalone.sum()),
        up=up,
        down=down,
    )


def _flow(bits: Ints, meter: Meter) -> Flow:
    direction = meter.totals()
    return Flow(
        bits=int(bits.sum()),
        slot_messages=direction.slot.messages,
        slot_bytes=direction.slot.zmtp_bytes,
        telemetry_bytes=direction.telemetry.zmtp_bytes,
        join_bytes=direction.join.zmtp_bytes,
    )
