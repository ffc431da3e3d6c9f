"""The capacity of a cell, as 3GPP counts it: the most UEs of which 90 % meet their targets."""

import re
from collections.abc import Iterator

import pandas as pd

from deploy.results.diagnosis.caveats import TOO_FEW_PACKETS
from deploy.results.own_files import StudyFolder
from deploy.studies.engine.table import Row
from deploy.studies.vary import VariedTable
from deploy.studies.vary_plot import plot_varied

SATISFIED_SHARE = 0.9
_COUNT_KEY = re.compile(r"(?i)ues|group(\[\d+\]|\.[^.]+)?\.(count|present)")


def count_key(means: VariedTable) -> str | None:
    """The first varied key whose values are numbers of UEs."""
    counts = (key for key in means.keys if _COUNT_KEY.fullmatch(key))
    return next(
        (key for key in counts if not any(isinstance(r[key], str) for r in means.rows)), None
    )


def capacities(means: VariedTable) -> VariedTable:
    """A row for each combination of the other keys. It is empty if no number of UEs is varied."""
    key = count_key(means)
    others = [other for other in means.keys if other != key]
    lines: dict[tuple[object, ...], list[Row]] = {}
    for row in means.rows if key else ():
        if row.get("targets"):
            lines.setdefault(tuple(row[other] for other in others), []).append(row)
    rows = (
        dict(zip(others, values, strict=True)) | _capacity(line, str(key))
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


def plot_capacity(means: VariedTable, found: VariedTable, folder: StudyFolder) -> None:
    by_count = VariedTable(means.rows, [found.rows[0]["key"], *found.keys])
    panels = {"satisfied_share": "share of the UEs that\nmeet their targets"}
    notes, levels = list(capacity_sentences(found)), {"satisfied_share": SATISFIED_SHARE}
    plot_varied(by_count, panels, found.keys, folder, "capacity", notes, levels)


def capacity_sentences(table: VariedTable) -> Iterator[str]:
    for row in table.rows:
        label = table.label(row)
        yield f"Capacity{f' with {label}' if label else ''}: {' '.join(_findings(row))}"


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
