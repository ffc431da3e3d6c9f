"""The UEs and the groups as a watcher sees them. A large cell is sorted and filtered here."""

import re

import numpy as np
from msgspec.structs import asdict

from basestation.station import Station
from basestation.statistics.timeline import allowances_of, credits_ms, credits_of, points_of
from basestation.watchers.decision import slot_of
from protocol.arrays import Bools, Floats, Ints
from protocol.figures import Place, shown_in
from protocol.models import OnOff, Periodic, Poisson, Traffic, Video
from protocol.query import Page, Query
from protocol.scenario import Group
from protocol.snapshot import DelayTargets, GroupRow, OpenedUe, UeRow, UeValues
from protocol.summary import UeResult, UeTable
from protocol.targets import BUDGET, DELAY, TARGETS, UNJUDGED

_IDS = re.compile(r"([0-9]+)(?:-([0-9]+))?")


class UeRows:
    """All UEs, as they are at one moment. One that is absent is not judged."""

    def __init__(self, station: Station) -> None:
        self._station, self._setup = station, station.job.scenario
        counts, reported = [group.count for group in self._setup.group], station.statistics.reported
        self._group_numbers = np.repeat(np.arange(len(counts)), counts)
        presence, is_closed = station.presence, not station.job.is_open
        is_to_begin = is_closed and not station.statistics.slots
        self.is_present = presence.wanted_next(0) if is_to_begin else presence.is_present
        figures, verdicts = station.statistics.table()
        verdicts = np.where(self.is_present, verdicts, "absent")
        self.table = UeTable(figures, verdicts)
        self._is_lost = station.statistics.is_lost & ~reported.is_final
        is_unattached = ~station.registry.are_attached & ~reported.is_final
        has_had_slot = presence.latest_move_slots <= station.cell.decisions[-1].slot
        self._has_bid = presence.is_present & has_had_slot & ~is_unattached
        self._is_sampled = station.timeline.is_sampled
        self._credits_ms = credits_ms(station.statistics)
        is_missed = verdicts == "missed"
        statuses = {  # the first that applies holds
            "absent": ~self.is_present,
            "joining": is_unattached & (station.phase == "joining"),
            "lost": self._is_lost,
            "met": verdicts == "met",
            **{each.status: is_missed & each.missed_by(figures) for each in TARGETS.values()},
            "unsent": verdicts == "mostly_unsent",
        }
        self._statuses = np.select(list(statuses.values()), list(statuses), "unknown")

    @property
    def lost(self) -> int:
        return int((self._statuses == "lost").sum())

    def matching(self, query: Query) -> Ints:
        """The ids that the filter lets through, in the order that is asked for."""
        is_shown = np.ones(self._setup.ues, bool)
        for word in query.filter.lower().split():
            is_shown &= self._fits(word)
        ids = np.flatnonzero(is_shown)
        step = -1 if query.is_reversed else 1
        if query.sort == "id":
            return ids[::step]
        ids = ids[np.argsort(-self._column(query.sort)[ids], kind="stable")][::step]
        return ids[np.argsort(~self.is_present[ids], kind="stable")]  # the absent come last

    def _fits(self, word: str) -> Bools:
        names = [str(group.name).lower() for group in self._setup.group]
        fits: Bools = np.array([word in name for name in names])[self._group_numbers]
        # A number is part of a group's name only if the cell has no such UE.
        if (ids := _IDS.fullmatch(word)) and (first := int(ids[1])) < len(fits):
            fits[:] = False
            fits[first : min(int(ids[2] or first) + 1, len(fits))] = True
        fits |= self.is_present if word == "present" else self._statuses == word
        return fits

    def _column(self, key: str) -> Floats:
        """The highest values come first. A key that is not known leaves the order as it is."""
        (figures, verdicts), decision = self.table, self._station.cell.decisions[-1]
        # Lost UEs rank above all others, and those off target above those on it.
        rank = 2 * self._is_lost + ~np.isin(verdicts, ("met", *UNJUDGED))
        lateness = np.maximum(DELAY.ratios(figures), BUDGET.ratios(figures))
        columns: dict[str, Floats | Ints] = {
            **{figure.label: figure.of(figures) for figure in shown_in(Place.DASHBOARD)},
            "status": rank + lateness / (1 + lateness),
            "queue": self._station.statistics.reported.fragments_queued * self._is_sampled,
            "multiplier": figures.multiplier * self._is_sampled,
            "credit": self._credits_ms,
            "share": figures.slots_won / np.maximum(figures.slots_present, 1),
            "state": np.frombuffer(decision.states, np.uint8),
            "bid": np.frombuffer(decision.bids, np.uint8),
        }
        column: Floats = np.nan_to_num(columns.get(key, 0 * rank).astype(float))
        return column

    def ues(self, ids: Ints, with_histories: bool) -> tuple[UeRow, ...]:
        results = self._station.statistics.results(self.table, ids)
        return tuple(self._row(ue, with_histories) for ue in results)

    def _row(self, ue: UeResult, with_history: bool) -> UeRow:
        station, number = self._station, self._group_numbers.item(ue.id)
        decision, queues = station.cell.decisions[-1], station.statistics.reported.fragments_queued
        has_bid, is_sampled = self._has_bid[ue.id], self._is_sampled[ue.id]
        return UeRow(
            result=UeValues(**asdict(ue)),
            group_number=number,
            status=self._statuses.item(ue.id),
            state=decision.states[ue.id] if has_bid else None,
            bid=station.cell.radio.rates[decision.bids[ue.id]] if has_bid else None,
            queue=queues.item(ue.id) if is_sampled else None,
            multiplier=ue.multiplier if is_sampled else None,
            credit_ms=self._credits_ms.item(ue.id),
            history=points_of(station.timeline.of_ues, ue.id) if with_history else (),
            targets_ms=targets_so_far(self._setup.group[number], station) if with_history else (),
        )

    def opened(self, ue: int) -> OpenedUe:
        station, (row,) = self._station, self.ues(np.array([ue]), with_histories=True)
        outcome, slot = station.statistics.reported.outcomes.get(ue), station.statistics.slots - 1
        if outcome is None and (detail := station.details.latest.get(ue)):
            outcome, slot = detail.outcome, detail.slot
        # What it told before it last joined or left no longer holds.
        if row.status == "absent" or slot < station.presence.latest_move_slots[ue]:
            outcome = None
        has_price = self._setup.cell.scheme.has_prices and row.result.slots_won
        return OpenedUe(
            row=row,
            credits_ms=credits_of(station.timeline.of_ues, ue),
            allowances=allowances_of(station.timeline.of_ues, ue),
            price_w=float(station.cell.view.prices_w[ue])
            if has_price and self._has_bid[ue]
            else None,
            outcome=outcome,
            outcome_slot=slot,
            slot=slot_of(station, ue) if station.is_paused_by_user and self._has_bid[ue] else None,
        )

    def groups(self, page: Page) -> tuple[GroupRow, ...]:
        numbers = page.of(len(self._setup.group))
        members = dict(list(self._setup.members.items())[numbers.start : numbers.stop])
        rows = []
        for number, result in zip(numbers, self.table.groups(members), strict=True):
            group = self._setup.group[number]
            channel, traffic = group.models_at(self._station.change_slot)
            row = GroupRow(
                result=result,
                number=number,
                present=int(self.is_present[members[result.name]].sum()),
                lost=int((self._statuses[members[result.name]] == "lost").sum()),
                targets_ms=targets_so_far(group, self._station),
                packets_per_ms=_mean_packets_per_ms(traffic),
                mean_db=channel.mean_db,
            )
            rows.append(row)
        return tuple(rows)


def targets_so_far(group: Group, station: Station) -> DelayTargets:
    return tuple(each for each in group.delay_targets_ms if each[0] <= station.change_slot)


def _mean_packets_per_ms(traffic: Traffic) -> float | None:
    match traffic:
        case Poisson():
            return traffic.packets_per_ms
        case OnOff():
            return traffic.packets_per_ms * traffic.on_ms / (traffic.on_ms + traffic.off_ms)
        case Periodic() | Video():
            return 1 / traffic.period_ms
    return None
