"""Varies scenario keys over values and seeds, into one row for each run and group."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence

from deploy.scenario.config import Config
from deploy.studies.engine.table import Row, Table
from deploy.studies.engine.task import Failure
from deploy.studies.study import Measurement, Point, Study, row_of
from protocol.errors import InputError
from protocol.figures import Place, shown_in

MAX_RUNS = 100_000
Axes = Mapping[str, Sequence[object]]


def sweep(study: Study, base: Config, axes: Axes) -> Table:
    study = study._replace(seeds=1) if "seed" in axes else study
    # Every value is checked here, before any run starts.
    points = list(sweep_points(base, axes, study.seeds))
    rows = (row for each in study.measure(points) for row in _rows(each))
    return Table(rows, lambda row: " ".join(f"{key}={row[key]}" for key in axes))


def sweep_points(base: Config, axes: Axes, seeds: int = 1) -> Iterator[Point]:
    if math.prod(map(len, axes.values())) * seeds > MAX_RUNS:
        raise InputError(
            f"that is over {MAX_RUNS:,} runs, the limit; vary less, or use fewer seeds"
        )
    for values in itertools.product(*axes.values()):
        keys = dict(zip(axes, values, strict=True))
        yield Point(keys, base.varied(keys).with_random_starts())


def _rows(point: Measurement) -> Iterator[Row]:
    keys = {k: json.dumps(v) if isinstance(v, list | dict) else v for k, v in point.keys.items()}
    for seed, outcome in enumerate(point.outcomes, point.config.scenario.seed):
        for group in point.config.scenario.group:
            row = keys | {"seed": seed, "group": group.name, "delay_target_ms": group.delay_ms}
            if isinstance(outcome, Failure):
                yield row | {"failure": outcome.reason, "notes": ()}
                continue
            summary = outcome.summary
            row |= row_of(own := summary.groups[str(group.name)])
            if group.delay_targets_ms[1:]:
                row["delay_target_ms"] = own.delay_target_ms
            row["cell_power_mean_w"] = summary.power_mean_w
            row["cell_power_floor_w"] = summary.power_floor_w
            if not own.slots_present:
                row |= dict.fromkeys(figure.name for figure in shown_in(Place.STUDY))
            if not summary.ue_slots:
                row["cell_power_mean_w"] = row["cell_power_floor_w"] = None
            row |= {"digest": summary.digest, "failure": None, "notes": outcome.notes}
            yield row | {"ues_present": own.slots_present / summary.slots}
