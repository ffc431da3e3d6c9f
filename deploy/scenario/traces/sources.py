"""Refuses a trace whose rows are those of several UEs, senders or cells."""

import re
import shlex
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from deploy.scenario.traces.numbers import MISSING
from deploy.scenario.traces.table import Column, Table, plain, sample_of
from protocol.errors import InputError

# What a column names. One UE keeps its own name and its direction. It may get a new RNTI, but not
# an earlier one back. It may be handed from cell to cell and back, but not from row to row.
_UE = "imsi|imei|supi|ue|user|device|phone|terminal|source|src|sender|dir|direction|dl.?ul|ul.?dl"
_RNTI, _CELL = r"(.*[\W_])?c?rnti", "node|cell|pci|[eg]nb|cc|carrier|antenna|flow|link"
_DIRECTIONS = {"up", "down", "ul", "dl", "uplink", "downlink", "in", "out", "tx", "rx"}


def _names_a(kind: str, name: str) -> bool:
    pattern = rf"(.*\.)?({kind})(.?(id|idx|index|n[or]\.?|num\w*|#|name|ip|addr\w*))?"
    return re.fullmatch(pattern, plain(name)) is not None


def source_places(table: Table) -> list[int]:
    """The columns that name a source. One that holds only directions may have any name."""
    sample = table.load(list(range(len(table.names)))[:200], sample_of(len(table.lines)))
    return [
        place
        for place, name in enumerate(table.names[:200])
        if _names_a(f"{_UE}|{_RNTI}|{_CELL}", name)
        or all(plain(str(cell)) in _DIRECTIONS for cell in sample[place].unique())
    ]


def check_one_source(sources: list[Column], filtered: Collection[str]) -> None:
    """The columns hold the rows in order of time."""
    is_one_ue = any(_names_a("imsi|imei|supi", column.name) for column in sources)
    for column in sorted(sources, key=lambda column: _names_a(_CELL, column.name)):
        name, cells = column.name, column.cells
        cells = cells[cells.isin([x for x in cells.unique() if plain(str(x)) not in MISSING])]
        codes, distinct = pd.factorize(cells)
        if name in filtered or len({plain(str(cell)) for cell in distinct}) < 2:
            continue
        stays = np.diff(np.flatnonzero(np.diff(codes, prepend=-1, append=-1)))
        is_mixed = len(stays) > len(distinct) or not _names_a(_RNTI, name)
        if _names_a(_CELL, name) or (is_one_ue and _names_a(_RNTI, name)):
            is_mixed = len(stays) >= len(distinct) + 2 and bool(np.quantile(stays, 0.4) <= 2)
        if is_mixed:
            one = shlex.quote(f"{name}={str(cells.value_counts().index[0]).strip()[:100]}")
            raise InputError(
                f"it mixes {len(distinct):,} sources, since {name} is {commonest(cells)}; give "
                f"--where {one} to read one, or --where {shlex.quote(f'{name}=*')} to take them all"
            )
        column.table.notes.append(f"read one series, in which {name} is {commonest(cells)} in turn")


def commonest(cells: "pd.Series[Any]") -> str:
    counts = cells.astype(object).value_counts(dropna=False)
    shown = [f"{str(text).strip()[:40]!r} ({count:,})" for text, count in counts.head(5).items()]
    return ", ".join(shown) + (" or another" if len(counts) > 5 else "")
