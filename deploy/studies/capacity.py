"""The capacity of a cell, as 3GPP counts it: the most UEs of which 90 % meet their targets."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from deploy.results.diagnosis.caveats import TOO_FEW_PACKETS
from deploy.results.own_files import StudyFolder
from deploy.scenario.keys import places_set
from deploy.studies.engine.table import Row
from deploy.studies.study import Measurement
from deploy.studies.vary import Axes, VariedTable
from deploy.studies.vary_plot import plot_varied

SATISFIED_SHARE = 0.9
_COUNT_KEY = re.compile(r"(?i)ues|group(\[\d+\]|\.[^.]+)?\.(count|present)")


class Capacity(NamedTuple):
    shares: VariedTable  # a row for each point. Its first key is the number of UEs
    found: VariedTable  # a row for each combination of the other keys

    def write(self, folder: StudyFolder) -> None:
        self.found.write(folder, "capacity")
        panels = {"satisfied_share": "share of the UEs that\nmeet their targets"}
        notes, levels = self.sentences(), {"satisfied_share": SATISFIED_SHARE}
        plot_varied(self.shares, panels, self.found.keys, folder, "capacity", notes, levels)

    def sentences(self) -> list[str]:
        labels = (
            f" with {self.found.label(row)}" if self.found.keys else "" for row in self.found.rows
        )
        findings = (" ".join(_findings(row)) for row in self.found.rows)
        return [f"Capacity{label}: {text}" for label, text in zip(labels, findings, strict=True)]


def capacity_of(measured: Sequence[Measurement], axes: Axes) -> Capacity | None:
    """Along the first varied key that is a number of UEs, if there is one."""
    counts = (key for key in axes if _COUNT_KEY.fullmatch(key))
    key = next((key for key in counts if all(isinstance(n, int) for n in axes[key])), None)
    if key is None:
        return None
    rows = (_satisfied(point, key) for point in measured if not point.failure)
    others = [other for other in axes if other != key]
    shares = VariedTable((row for row in rows if row["targets"]), [key, *others])
    return Capacity(shares, capacities(shares)) if shares.rows else None


def _satisfied(point: Measurement, key: str) -> Row:
    """Of the cell, or of the one group whose UEs the key counts, whichever fares worse. Other
    groups could otherwise make up for that one."""
    setup, rows = point.config.scenario, [point.over_seeds()]
    places = () if key.lower() == "ues" else places_set(setup, {key: point.keys[key]})
    if len(numbers := {int(place[1]) for place in places}) == 1:
        rows.append(point.over_seeds(setup.group[numbers.pop()].name))
    judged = [row for row in rows if row["targets"]] or rows
    return min(judged, key=lambda row: row["targets_met"] / max(row["targets"], 1)) | point.keys


def capacities(shares: VariedTable) -> VariedTable:
    (key, *others), lines = shares.keys, dict[tuple[object, ...], list[Row]]()
    for row in shares.rows:
        lines.setdefault(tuple(row[other] for other in others), []).append(row)
    rows = (
        dict(zip(others, values, strict=True)) | _capacity(line, key)
        for values, line in lines.items()
    )
    return VariedTable(rows, others)


def _capacity(line: list[Row], key: str) -> Row:
    """A share is over the UEs of all seeds together."""
    shares = pd.Series({row[key]: row["targets_met"] / row["targets"] for row in line}).sort_index()
    enough = shares[shares >= SATISFIED_SHARE]
    higher = shares[shares.index > enough.index[-1]] if len(enough) else shares
    return {
        "key": key,
        "capacity_ues": int(enough.index[-1]) if len(enough) else None,
        "satisfied_share": float(enough.iloc[-1]) if len(enough) else None,
        "next_ues": int(higher.index[0]) if len(higher) else None,
        "next_satisfied_share": float(higher.iloc[0]) if len(higher) else None,
        "is_monotonic": len(enough) + len(higher) == len(shares),
        "too_few_packets": any(n.topic == TOO_FEW_PACKETS for row in line for n in row["notes"]),
    }


def _findings(row: Row) -> Iterator[str]:
    def satisfied(column: str) -> str:
        return f"{int(round(1_000 * row[column], 6)) / 10:g}%"  # rounded down

    ues, above = row["capacity_ues"], row["next_ues"]
    unit = "UEs" if row["key"].lower() == "ues" else f"UEs ({row['key']})"
    if ues is None:
        yield f"below {above:,} {unit}, the fewest that were tried."
        yield f"With so many, {satisfied('next_satisfied_share')} are satisfied."
    elif above is None:
        yield f"at least {ues:,} {unit}, the most that were tried."
        yield f"With so many, {satisfied('satisfied_share')} are satisfied."
    else:
        yield f"{ues:,} {unit}, with {satisfied('satisfied_share')} satisfied."
        yield f"The next number tried was {above:,}, with {satisfied('next_satisfied_share')}."
    if not row["is_monotonic"]:
        yield f"Under {SATISFIED_SHARE:.0%} are satisfied with some smaller number."
    if row["too_few_packets"]:
        yield "Some runs had too few packets to judge a budget, so do not rely on it."
