"""The course of the cell, its groups and its UEs, for the dashboard's charts, in bounded memory."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from basestation.statistics.reported import Reported
from basestation.statistics.totals import Statistics
from protocol.accounting import Meter
from protocol.arrays import Floats
from protocol.scenario import Scenario
from protocol.snapshot import Flow, Point, Totals

_RUN_SAMPLES, _LATEST_SAMPLES, _UE_SAMPLES = 120, 60, 48


class Sample(NamedTuple):
    totals: Totals
    # [UE or group]: the packets so far, the sum of their delays in ms, and the multiplier.
    values: Floats


def points_of(samples: Iterable[Sample], number: int) -> tuple[Point, ...]:
    rows = ((totals.slot, *values[number].tolist()) for totals, values in samples)
    return tuple(Point(slot, int(packets), *rest) for slot, packets, *rest in rows)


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

    def __init__(self, start: Totals, setup: Scenario) -> None:
        self._first_ids = [ids.start for ids in setup.members.values()]
        self.of_ues = _Thinned(Sample(start, np.zeros((setup.ues, 3))), _UE_SAMPLES)
        self.whole_run = _Thinned(Sample(start, np.zeros((len(setup.group), 3))), _RUN_SAMPLES)
        self.latest = deque(self.whole_run, maxlen=_LATEST_SAMPLES + 1)

    def add(self, totals: Totals, reported: Reported) -> None:
        by_ue = np.column_stack([reported.packets, reported.delay_ms, reported.multipliers])
        self.of_ues.add(Sample(totals, by_ue))
        self.latest.append(Sample(totals, np.add.reduceat(by_ue, self._first_ids)))
        self.whole_run.add(self.latest[-1])


def totals_of(
    statistics: Statistics,
    meters: Iterable[Meter],
    bits: Iterable[int],
    running_s: float,
    attached: int,
) -> Totals:
    measured, (up, down) = statistics.measured, map(_flow, bits, meters)
    return Totals(
        slot=statistics.slots,
        running_s=running_s,
        attached=attached,
        ue_slots=int(measured.bid_counts.sum()),
        energy=statistics.mean_ue_energy,
        grants=measured.grants,
        reports_with_data=measured.piggybacked,
        reports_alone=measured.standalone,
        up=up,
        down=down,
    )


def _flow(bits: int, meter: Meter) -> Flow:
    direction = meter.totals()
    return Flow(
        bits=bits,
        slot_messages=direction.slot.messages,
        slot_bytes=direction.slot.zmtp_bytes,
        telemetry_bytes=direction.telemetry.zmtp_bytes,
        join_bytes=direction.join.zmtp_bytes,
    )
