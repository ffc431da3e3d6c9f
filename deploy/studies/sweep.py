"""Varies scenario keys over values and seeds, into one row for each run and group."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence

from deploy.scenario.config import Config
from deploy.studies.batch.runner import Batch
from deploy.studies.rows import Row, over_ues
from protocol.errors import InputError

MAX_RUNS = 100_000


def sweep(
    base: Config, axes: Mapping[str, Sequence[object]], seeds: int, batch: Batch
) -> list[Row]:
    seeds = 1 if "seed" in axes else seeds
    if math.prod(map(len, axes.values())) * seeds > MAX_RUNS:
        raise InputError(
            f"that is over {MAX_RUNS:,} runs, the limit; vary less, or use fewer seeds"
        )
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    # Every value is checked here, before any run starts.
    variants = [base.set(point).with_random_starts() for point in points]
    runs = [
        (point, config.set({"seed": config.scenario.seed + number}))
        for point, config in zip(points, variants, strict=True)
        for number in range(seeds)
    ]
    rows: list[Row] = []
    results = batch.run([config for _, config in runs])
    for (point, config), result in zip(runs, results, strict=True):
        summary = result.summary
        head = {k: json.dumps(v) if isinstance(v, list | dict) else v for k, v in point.items()}
        for group in config.scenario.group:
            row = head | {"seed": config.scenario.seed, "group": group.name}
            row["delay_target_ms"] = group.delay_ms
            if not summary["failure"]:
                row |= over_ues(summary, group.name)
                row["cell_power_mean_w"] = summary["power_mean_w"]
                row["cell_power_floor_w"] = summary["power_floor_w"]
                row["digest"] = summary["digest"]
            rows.append(row | {"failure": summary["failure"], "notes": result.notes})
    return rows
