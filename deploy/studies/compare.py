"""Runs schedulers on the same channels and arrivals."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from deploy.results.diagnosis.caveats import BELOW_FLOOR
from deploy.results.own_files import StudyFolder
from deploy.scenario.prepare import prepare
from deploy.studies.compare_plot import plot_comparison
from deploy.studies.delays import delay_table, plot_delays
from deploy.studies.engine.figure import figure_files
from deploy.studies.engine.table import Row, Table
from deploy.studies.study import Measurement, Point, Study, interval
from deploy.studies.tuning.grid import describe
from deploy.studies.tuning.search import Tuning, tuning_notes
from protocol.notes import Note
from protocol.scenario import Scenario

DEFAULT_SCHEDULERS = (
    "pds", "price", "surplus", "net-value", "m-lwdf", "exp-rule", "proportional-fair",
    "max-weight", "round-robin", "drift-plus-penalty",
)  # fmt: skip
BUDGET_SCHEDULERS = ("standing", "price", "net-value", "fixed-price", "m-lwdf", "max-weight")
FILES = (*figure_files("compare", "delays"), "groups.csv")
# A setting that meets the targets on the tuning seeds may still miss the odd one on others.
_NEARLY_ALL = 0.9
_FIXED_START = Note(
    'No seed moves a trace with start = "spread", so the intervals leave its variation out, and '
    "any tuning has seen the same data."
)
_NONE_MET = Note("No setting that was tried met every target; this one missed by least.")
_CAP_TOO_LOW = Note("The power is below the floor because this cap cannot carry the load.")


class Comparison(NamedTuple):
    schedulers: Table
    groups: Table  # a row for each scheduler and group
    delays: Table

    def write(self, folder: StudyFolder) -> None:
        self.schedulers.write(folder, "compare")
        self.groups.write(folder, "groups")
        if len(self.schedulers.frame):
            plot_comparison(self.schedulers, folder)
        if self.delays.rows:
            self.delays.write(folder, "delays")
            plot_delays(self.delays, folder)


def default_schedulers(setup: Scenario) -> tuple[str, ...]:
    return BUDGET_SCHEDULERS if setup.has_budget else DEFAULT_SCHEDULERS


def compare(study: Study, points: Sequence[Point], tuning: Tuning) -> Comparison:
    """Each point has the key `scheduler`, and is held against the first."""
    measured = study.measure(points, tuning)
    rows = (compared(each, tuning) | _difference(each, measured[0]) for each in measured)
    group_rows = (
        each.keys
        | {"group": name, "ues": len(ids)}
        | ({} if each.failure else each.over_seeds(name) | _difference(each, measured[0], name))
        | {"failure": each.failure}
        for each in measured
        for name, ids in each.config.scenario.members.items()
    )
    return Comparison(
        Table(rows, "{scheduler}".format_map),
        Table({key: row[key] for key in row if key != "notes"} for row in group_rows),
        delay_table(measured),
    )


def _difference(own: Measurement, first: Measurement, group: str | None = None) -> Row:
    """Of the adjusted power, by the paired t-test: a seed gives both the same cell."""
    difference_w = half_width_w = math.nan
    if not (own.failure or first.failure or (group and group not in first.config.scenario.members)):
        pairs = zip(own.runs(group), first.runs(group), strict=True)
        differences_w = [ues.power_adjusted_w - other.power_adjusted_w for ues, other in pairs]
        difference_w, half_width_w = interval(differences_w)
    return {
        "power_difference_w": difference_w,
        "power_difference_ci_w": half_width_w,
        "significant": None if math.isnan(half_width_w) else abs(difference_w) > half_width_w,
    }


def compared(point: Measurement, tuning: Tuning = "full") -> Row:
    """A scheduler's row in any comparison."""
    setup, (setting, has_met) = point.config.scenario, point.tuned
    if point.failure:
        return point.keys | {"failure": point.failure, "setting": describe(setting), "notes": []}
    row = point.keys | point.over_seeds()
    notes, bits = row.pop("notes"), row["uplink_bits"]
    if point.outcomes[1:] and any(t.start == "spread" for g in setup.group for t in g.traces):
        notes.append(_FIXED_START)
    if not has_met:
        notes.append(_NONE_MET)
    floor_w = prepare(point.config).bounds.floor_w  # the scenario's own, whatever the cap
    data_w = statistics.mean(point.by_seed(lambda summary: summary.power_data_w))
    if floor_w and data_w < floor_w and point.results[0].summary.power_floor_w is None:
        notes.append(_CAP_TOO_LOW)
    if setting and floor_w and data_w >= floor_w:  # its own runs have the capped cell's floor
        notes = [note for note in notes if note.topic != BELOW_FLOOR]
    return row | {
        "power_over_floor": row["power_mean_w"] / floor_w if floor_w else None,
        "uplink_bits": int(bits) if bits.is_integer() else bits,
        "failure": None,
        "tuning": point.tuning_label(tuning),
        "setting": describe(setting),
        "power_floor_w": floor_w,
        "signalling": setup.cell.signalling,
        "notes": notes + tuning_notes(setup.cell, tuning),
    }


def meeting_nearly_all(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.targets_met >= _NEARLY_ALL * rows.targets]


def best_of(rows: pd.DataFrame) -> int:
    """The index of the least adjusted power that meets nearly all targets, or else of the least
    miss."""
    near = meeting_nearly_all(rows).dropna(subset="power_adjusted_w")
    scores = near.power_adjusted_w if len(near) else rows.worst_miss_ratio
    return int(scores.index[int(scores.argmin())])
