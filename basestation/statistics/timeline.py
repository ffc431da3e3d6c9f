"""The cell's totals over time, for the dashboard's charts, in bounded memory."""

from collections import deque
from typing import NamedTuple

import numpy as np

from basestation.statistics.reported import Reported
from basestation.statistics.thinned import Thinned
from basestation.statistics.totals import Statistics
from protocol.accounting import Direction, Meter
from protocol.arrays import Floats
from protocol.scenario import Scenario
from protocol.snapshot import Flow, Totals

_RUN_POINTS, _LATEST_POINTS = 120, 60


class Point(NamedTuple):
    totals: Totals
    # [group]: its packets so far, and the sum of their delays.
    packets: Floats
    delay_ms: Floats


class Timeline:
    def __init__(self, start: Totals, setup: Scenario) -> None:
        self._first_ids = setup.first_ids
        self._start = Point(start, *np.zeros((2, len(setup.group))))
        self._run: Thinned[Point] = Thinned(_RUN_POINTS)
        self.latest = deque([self._start], maxlen=_LATEST_POINTS + 1)

    def add(self, totals: Totals, reported: Reported) -> None:
        by_group = np.add.reduceat([reported.packets, reported.delay_ms], self._first_ids, axis=1)
        point = Point(totals, *by_group)
        self._run.add(point)
        self.latest.append(point)

    @property
    def whole_run(self) -> list[Point]:
        return [self._start, *self._run.items]


def totals_of(
    statistics: Statistics, meter: Meter, bits: tuple[int, int], running_s: float, attached: int
) -> Totals:
    measured, (up_bits, down_bits) = statistics.measured, bits
    return Totals(
        slot=statistics.slots,
        running_s=running_s,
        attached=attached,
        energy=float(statistics.energy.powers_w(statistics.slots).total.mean()) * statistics.slots,
        grants=measured.grants,
        reports_with_data=measured.piggybacked,
        reports_alone=measured.standalone,
        up=_flow(up_bits, meter.up),
        down=_flow(down_bits, meter.down),
    )


def _flow(bits: int, direction: Direction) -> Flow:
    return Flow(
        bits=bits,
        slot_messages=direction.slot.messages,
        slot_bytes=direction.slot.zmtp_bytes,
        telemetry_bytes=direction.telemetry.zmtp_bytes,
        join_bytes=direction.join.zmtp_bytes,
    )
