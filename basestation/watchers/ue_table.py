"""The UEs and the groups as a watcher sees them. A large cell is sorted and filtered here."""

import math
import re
from typing import get_args

import numpy as np

from basestation.station import Station
from basestation.statistics.verdicts import MET_WITHIN, Verdict
from protocol.arrays import Bools, Floats, Ints
from protocol.query import Page, Query, SortKey
from protocol.scenario import OnOff, Periodic, Poisson, Traffic
from protocol.snapshot import GroupRow, OpenedUe, Status, UeRow

_STATUSES: tuple[Status, ...] = get_args(Status)
_IDS = re.compile(r"([0-9]+)(?:-([0-9]+))?")


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


class UeTable:
    """Columns over all UEs, as they are at one moment."""

    def __init__(self, station: Station) -> None:
        self._station, self._setup = station, station.job.scenario
        statistics, reported = station.statistics, station.statistics.reported
        counts = [group.count for group in self._setup.group]
        self._group_numbers = np.repeat(np.arange(len(counts)), counts)
        self._verdicts = statistics.verdicts
        self._is_absent = ~station.registry.are_attached & ~reported.is_final
        self._delays_ms, self._powers_w = reported.mean_delays_ms, statistics.powers_w
        self._lateness = np.nan_to_num(self._delays_ms / statistics.targets_ms)
        self._credits_ms = statistics.targets_ms * reported.packets - reported.delay_ms
        self._loss_shares = reported.loss_shares
        self.is_met: Bools = self._verdicts == Verdict.MET
        self.is_idle: Bools = self._verdicts == Verdict.NO_PACKETS
        self._statuses = self._status_numbers()

    def _status_numbers(self) -> Ints:
        """[UE]: the first status that applies, as its place in `_STATUSES`."""
        is_missed = self._verdicts == Verdict.MISSED
        conditions: dict[Status, Bools] = {
            "joining": self._is_absent & (self._station.phase == "joining"),
            "lost": self._is_absent,
            "met": self.is_met,
            "late": is_missed & (self._lateness > MET_WITHIN),
            "dropping": is_missed,
            "unsent": self._verdicts == Verdict.MOSTLY_UNSENT,
        }
        numbers = [_STATUSES.index(status) for status in conditions]
        return np.select(list(conditions.values()), numbers, _STATUSES.index("unknown"))

    def matching(self, query: Query) -> Ints:
        """The ids that the filter lets through, in the order that is asked for."""
        is_shown = np.ones(self._setup.ues, bool)
        for word in query.filter.lower().split():
            is_shown &= self._fits(word)
        ids = np.flatnonzero(is_shown)
        if query.sort != "id":
            ids = ids[np.argsort(-self._column(query.sort)[ids], kind="stable")]
        return ids[::-1] if query.is_reversed else ids

    def _fits(self, word: str) -> Bools:
        names = [str(group.name).lower() for group in self._setup.group]
        fits: Bools = np.array([word in name for name in names])[self._group_numbers]
        if ids := _IDS.fullmatch(word):
            # A number is part of a group's name only if the cell has no such UE.
            if (first := int(ids[1])) < len(fits):
                fits[:] = False
                fits[first : min(int(ids[2] or first) + 1, len(fits))] = True
        elif word in _STATUSES:
            fits |= self._statuses == _STATUSES.index(word)
        return fits

    def _column(self, key: SortKey) -> Floats:
        """The highest values come first."""
        statistics, decision = self._station.statistics, self._station.cell.last_decision
        # Lost UEs rank above all others, and those off target above those on it.
        rank = 2 * self._is_absent + ~(self.is_met | self.is_idle)
        columns: dict[SortKey, Floats | Ints] = {
            "status": rank + self._lateness / (1 + self._lateness),
            "delay": np.nan_to_num(self._delays_ms),
            "power": self._powers_w,
            "queue": statistics.reported.fragments_queued,
            "multiplier": statistics.reported.multipliers,
            "credit": self._credits_ms,
            "share": statistics.measured.wins,
            "loss": self._loss_shares,
            "state": np.frombuffer(decision.states, np.uint8),
            "bid": np.frombuffer(decision.bids, np.uint8),
        }
        return columns[key].astype(float)

    def rows(self, ids: Ints, with_histories: bool) -> tuple[UeRow, ...]:
        delays_ms = multipliers = [()] * len(ids)
        if with_histories:
            history = self._station.statistics.history
            delays_ms = list(map(tuple, history.delays_ms(ids).tolist()))
            multipliers = list(map(tuple, history.multipliers(ids).tolist()))
        return tuple(map(self._row, ids.tolist(), delays_ms, multipliers))

    def _row(self, ue: int, delays_ms: tuple[float, ...], multipliers: tuple[float, ...]) -> UeRow:
        statistics, cell = self._station.statistics, self._station.cell
        group_number = int(self._group_numbers[ue])
        group = self._setup.group[group_number]
        return UeRow(
            id=ue,
            group=group.name or "",
            attached=not self._is_absent[ue],
            state=cell.last_decision.states[ue],
            bid=cell.radio.rates[cell.last_decision.bids[ue]],
            queue=int(statistics.reported.fragments_queued[ue]),
            delay_ms=_known(self._delays_ms[ue]),
            target_ms=group.delay_ms,
            power_w=float(self._powers_w[ue]),
            multiplier=float(statistics.reported.multipliers[ue]),
            share=int(statistics.measured.wins[ue]) / max(statistics.slots, 1),
            delay_history=delays_ms,
            multiplier_history=multipliers,
            status=_STATUSES[self._statuses[ue]],
            group_number=group_number,
            credit_ms=None if self.is_idle[ue] else float(self._credits_ms[ue]),
            loss_share=float(self._loss_shares[ue]) if group.buffer_packets else None,
        )

    def opened(self, ue: int) -> OpenedUe:
        station, row = self._station, self._row(ue, (), ())
        outcome, slot = station.statistics.reported.outcomes.get(ue), station.statistics.slots - 1
        if outcome is None and (detail := station.telemetry.details.get(ue)):
            outcome, slot = detail.outcome, detail.slot
        has_price = (
            self._setup.cell.signalling == "standing" and station.statistics.measured.wins[ue]
        )
        return OpenedUe(
            row=row,
            learner=self._setup.group[row.group_number].learner,
            history=station.statistics.history.of(ue),
            price_w=float(station.cell.view.prices_w[ue]) if has_price else None,
            outcome=outcome,
            outcome_slot=slot,
        )

    def groups(self, page: Page) -> tuple[GroupRow, ...]:
        reported = self._station.statistics.reported
        is_lost = self._statuses == _STATUSES.index("lost")
        columns = [self.is_met, self.is_idle, is_lost, reported.delay_ms, reported.packets]
        sums = np.add.reduceat([*columns, self._powers_w], self._setup.first_ids, axis=1)
        rows = []
        for number in page.of(len(self._setup.group)):
            group = self._setup.group[number]
            met, idle, lost, delay_ms, packets, power_w = sums[:, number].tolist()
            channel, traffic = group.models_at(self._station.change_slot)
            row = GroupRow(
                name=group.name or "",
                count=group.count,
                met=int(met),
                delay_ms=delay_ms / packets if packets else None,
                target_ms=group.delay_ms,
                power_w=power_w / group.count,
                idle=int(idle),
                number=number,
                lost=int(lost),
                packets_per_ms=_mean_packets_per_ms(traffic),
                mean_db=channel.mean_db,
            )
            rows.append(row)
        return tuple(rows)


def _mean_packets_per_ms(traffic: Traffic) -> float | None:
    match traffic:
        case Poisson():
            return traffic.packets_per_ms
        case OnOff():
            return traffic.packets_per_ms * traffic.on_ms / (traffic.on_ms + traffic.off_ms)
        case Periodic():
            return 1 / traffic.period_ms
    return None
