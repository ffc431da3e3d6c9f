"""Varies scenario keys over values and seeds."""

from collections.abc import Iterator
from typing import NamedTuple

from deploy.results.own_files import StudyFolder
from deploy.scenario.config import Config
from deploy.studies.capacity import Capacity, capacity_of
from deploy.studies.engine.figure import figure_files
from deploy.studies.engine.table import Row, interval_column
from deploy.studies.engine.task import Failure
from deploy.studies.study import MEANS, Measurement, Point, Study, row_of
from deploy.studies.vary import Axes, VariedTable, seeds_for, varied_points
from deploy.studies.vary_plot import plot_varied

FILES = (*figure_files("sweep", "capacity"), "sweep-means.csv")
_PANELS = {
    "power_adjusted_w": "adjusted power\n(W per UE)",
    "delay_mean_ms": "mean packet\ndelay (ms)",
}
# These are drawn only if they differ between points.
_FURTHER_PANELS = {
    "within_share": "share of packets\nwithin the budget",
    "loss_share": "share of the\npackets dropped",
    "uplink_bits": "uplink bits\nper UE per slot",
    "downlink_bits": "downlink bits\nper UE per slot",
    "reports_per_s": "reports per UE\nper second",
}


class Sweep(NamedTuple):
    runs: VariedTable  # a row for each point, seed and group
    means: VariedTable  # a row for each point: the cell's means over the seeds
    capacity: Capacity | None  # if a number of UEs is varied

    def write(self, folder: StudyFolder) -> None:
        self.runs.write(folder, "sweep")
        self.means.write(folder, "sweep-means")
        if self.capacity:
            self.capacity.write(folder)
        if len(rows := self.means.frame):
            further = {
                key: text for key, text in _FURTHER_PANELS.items() if rows[key].nunique() > 1
            }
            keys, notes = self.means.keys, self.means.notes(with_advice=False)
            plot_varied(self.means, _PANELS | further, keys[1:], folder, "sweep", notes)


def sweep(study: Study, base: Config, axes: Axes) -> Sweep:
    study = study._replace(seeds=seeds_for(axes, study.seeds))
    points = varied_points(base, axes, study.seeds)
    measured = study.measure([Point(keys, config.with_random_starts()) for keys, config in points])
    return Sweep(
        VariedTable((row | each.keys for each in measured for row in _runs(each)), list(axes)),
        VariedTable(map(_means, measured), list(axes)),
        capacity_of(measured, axes),
    )


def _means(point: Measurement) -> Row:
    if point.failure:
        return point.keys | {"failure": point.failure, "notes": ()}
    row = point.keys | point.over_seeds() | {"failure": None}
    if not all(point.by_seed(lambda summary: summary.ue_slots)):
        row |= dict.fromkeys([*MEANS, *map(interval_column, MEANS)])
    return row


def _runs(point: Measurement) -> Iterator[Row]:
    for seed, outcome in enumerate(point.outcomes, point.config.scenario.seed):
        for group in point.config.scenario.group:
            row = point.keys | {"seed": seed, "group": group.name}
            row["delay_target_ms"] = group.mean_target_ms
            row["budget_ms"], row["within_target"] = (
                group.budgets[-1][1] if group.budgets else (None, None)
            )
            if isinstance(outcome, Failure):
                yield row | {"failure": outcome.reason, "notes": ()}
                continue
            summary = outcome.summary
            row |= row_of(own := summary.groups[str(group.name)])
            if group.mean_targets_ms[1:]:
                row["delay_target_ms"] = own.delay_target_ms
            row["cell_power_mean_w"] = summary.power_mean_w
            row["cell_power_floor_w"] = summary.power_floor_w
            if not own.slots_present:
                row |= dict.fromkeys(MEANS)
            if not summary.ue_slots:
                row["cell_power_mean_w"] = row["cell_power_floor_w"] = None
            row |= {"digest": summary.digest, "failure": None, "notes": outcome.notes}
            yield row | {"ues_present": own.slots_present / summary.slots}
