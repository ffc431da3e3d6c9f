"""The UEs and the groups as a watcher sees them. A large cell is sorted and filtered here."""

import re

import numpy as np
from msgspec.structs import asdict

from basestation.station import Station
from basestation.statistics.timeline import points_of
from protocol.arrays import Bools, Floats, Ints
from protocol.figures import Place, shown_in
from protocol.query import Page, Query
from protocol.scenario import OnOff, Periodic, Poisson, Traffic
from protocol.snapshot import GroupRow, OpenedUe, UeRow, UeValues
from protocol.targets import DELAY, TARGETS, UNJUDGED

_IDS = re.compile(r"([0-9]+)(?:-([0-9]+))?")


class UeRows:
    """All UEs, as they are at one moment."""

    def __init__(self, station: Station) -> None:
        self._station, self._setup = station, station.job.scenario
        counts, reported = [group.count for group in self._setup.group], station.statistics.reported
        self._group_numbers = np.repeat(np.arange(len(counts)), counts)
        self.table = figures, verdicts = station.statistics.table()
        self._is_lost = station.statistics.is_lost & ~reported.is_final
        self._is_unattached = ~station.registry.are_attached & ~reported.is_final
        is_joining = station.phase == "joining" and not station.job.is_open
        self.is_present = station.presence.is_present | is_joining
        self._credits_ms = figures.delay_target_ms * figures.packets_arrived - reported.delay_ms
        is_missed = verdicts == "missed"
        statuses = {  # the first that applies holds
            "joining": self._is_unattached & is_joining,
            "absent": ~self.is_present,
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
        if query.sort != "id":
            ids = ids[np.argsort(-self._column(query.sort)[ids], kind="stable")]
        return ids[::-1] if query.is_reversed else ids

    def _fits(self, word: str) -> Bools:
        names = [str(group.name).lower() for group in self._setup.group]
        fits: Bools = np.array([word in name for name in names])[self._group_numbers]
        # A number is part of a group's name only if the cell has no such UE.
        if (ids := _IDS.fullmatch(word)) and (first := int(ids[1])) < len(fits):
            fits[:] = False
            fits[first : min(int(ids[2] or first) + 1, len(fits))] = True
        fits |= self._statuses == word
        return fits

    def _column(self, key: str) -> Floats:
        """The highest values come first. A key that is not known leaves the order as it is."""
        (figures, verdicts), decision = self.table, self._station.cell.decisions[-1]
        # Lost UEs rank above all others, and those off target above those on it.
        rank = 2 * self._is_lost + ~np.isin(verdicts, ("met", *UNJUDGED))
        lateness = DELAY.ratios(figures)
        columns: dict[str, Floats | Ints] = {
            **{figure.label: figure.of(figures) for figure in shown_in(Place.DASHBOARD)},
            "status": rank + lateness / (1 + lateness),
            "queue": self._station.statistics.reported.fragments_queued,
            "multiplier": figures.multiplier,
            "credit": self._credits_ms,
            "share": figures.slots_won,
            "state": np.frombuffer(decision.states, np.uint8),
            "bid": np.frombuffer(decision.bids, np.uint8),
        }
        column: Floats = np.nan_to_num(columns.get(key, 0 * rank).astype(float))
        return column

    def ues(self, ids: Ints, with_histories: bool) -> tuple[UeRow, ...]:
        statistics, cell = self._station.statistics, self._station.cell
        samples = self._station.timeline.of_ues if with_histories else ()
        return tuple(
            UeRow(
                result=UeValues(**asdict(ue)),
                group_number=self._group_numbers.item(ue.id),
                status=self._statuses.item(ue.id),
                attached=not self._is_unattached[ue.id],
                state=cell.decisions[-1].states[ue.id],
                bid=cell.radio.rates[cell.decisions[-1].bids[ue.id]],
                queue=statistics.reported.fragments_queued.item(ue.id),
                credit_ms=self._credits_ms.item(ue.id),
                history=points_of(samples, ue.id),
            )
            for ue in statistics.results(self.table, ids)
        )

    def opened(self, ue: int) -> OpenedUe:
        station, (row,) = self._station, self.ues(np.array([ue]), with_histories=True)
        outcome, slot = station.statistics.reported.outcomes.get(ue), station.statistics.slots - 1
        if outcome is None and (detail := station.telemetry.details.get(ue)):
            outcome, slot = detail.outcome, detail.slot
        has_price = self._setup.cell.scheme.has_prices and row.result.slots_won
        return OpenedUe(
            row=row,
            price_w=float(station.cell.view.prices_w[ue]) if has_price else None,
            outcome=outcome,
            outcome_slot=slot,
        )

    def groups(self, page: Page) -> tuple[GroupRow, ...]:
        numbers = page.of(len(self._setup.group))
        members = dict(list(self._setup.members.items())[numbers.start : numbers.stop])
        rows = []
        for number, result in zip(numbers, self.table.groups(members), strict=True):
            channel, traffic = self._setup.group[number].models_at(self._station.change_slot)
            row = GroupRow(
                result=result,
                number=number,
                present=int(self.is_present[members[result.name]].sum()),
                lost=int((self._statuses[members[result.name]] == "lost").sum()),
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
