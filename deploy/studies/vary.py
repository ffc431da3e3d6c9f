"""What `--vary` gives a study: a point for each combination of values, and a table of them."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from deploy.scenario.config import Config
from deploy.scenario.keys import places_set
from deploy.studies.engine.table import Row, Table
from deploy.studies.study import Point
from protocol.errors import InputError

MAX_RUNS = 100_000
# Of more notes than this that differ only in their figures, one is shown.
_MAX_ALIKE = 3
# Each varied key, and its values.
Axes = Mapping[str, Sequence[object]]


def seeds_for(axes: Axes, seeds: int) -> int:
    """A point that names its seed is one run."""
    return 1 if "seed" in map(str.lower, axes) else seeds


def varied_points(base: Config, axes: Axes, runs_each: int = 1) -> Iterator[Point]:
    """Each value is checked here. The tuner leaves a scheduler's varied options as they are."""
    if empty := [key for key, values in axes.items() if not values]:
        raise InputError(f"{empty[0]} is varied over no value; give it one or more")
    if math.prod(map(len, axes.values())) * runs_each > MAX_RUNS:
        raise InputError(
            f"that is over {MAX_RUNS:,} runs, the limit; vary less, or use fewer seeds"
        )
    for values in itertools.product(*axes.values()):
        config = base.varied(keys := dict(zip(axes, values, strict=True)))
        options = {key: value for key, value in keys.items() if "_options" in key.lower()}
        columns = {k: json.dumps(v) if isinstance(v, list | dict) else v for k, v in keys.items()}
        yield Point(columns, replace(config, pinned=places_set(config.scenario, options)))


class VariedTable(Table):
    """Its rows are named by the columns `keys`."""

    def __init__(self, rows: Iterable[Row], keys: Sequence[str]) -> None:
        super().__init__(rows, lambda row: " ".join(f"{key}={row[key]}" for key in keys))
        self.keys = list(keys)

    def key_texts(self, key: str) -> list[str]:
        """Its values as they were given, for the rows of `frame`."""
        return [str(row[key]) for row in self.rows if not row.get("failure")]

    def condensed(self, texts: dict[str, str]) -> dict[str, str]:
        if len({*texts.values()}) <= _MAX_ALIKE:
            return texts
        label, text = next(iter(texts.items()))
        return {label: f"{text} The CSV file has such a note for {len(texts) - 1:,} more points."}

    def name_of(self, labels: Sequence[str]) -> str:
        """As short as `ues=5,20 scheme=bsr`, if that means just these rows."""
        named, rows = {*labels}, [row for row in self.rows if not row.get("failure")]
        own = [row for row in rows if self.label(row) in named]
        values = {key: dict.fromkeys(str(row[key]) for row in own) for key in self.keys}
        if len(own) != sum(all(str(row[key]) in values[key] for key in values) for row in rows):
            more = f" and {len(labels) - 1:,} more points"
            return labels[0] + more if labels[_MAX_ALIKE:] else super().name_of(labels)
        narrowed = [key for key in values if any(str(row[key]) not in values[key] for row in rows)]
        return " ".join(f"{key}={','.join(values[key])}" for key in narrowed or values)
