"""Chooses the rows of a trace, and notices when they are those of several UEs."""

import ipaddress
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from deploy.scenario.traces.formats import read_table
from deploy.scenario.traces.layout import plain
from deploy.scenario.traces.numbers import Cells, is_missing, looks_numeric
from deploy.scenario.traces.table import Request, Table, is_identity
from protocol.arrays import Ints
from protocol.errors import InputError
from protocol.scenario import TraceFile

# Unlike an RNTI or an address, these stay with a UE.
_LASTING = ("imsi", "imei", "supi")


def listed(setting: object) -> list[str]:
    return [str(item) for item in (setting if isinstance(setting, tuple) else (setting,))]


def read_rows(spec: TraceFile, wanted: Sequence[str | int]) -> tuple[Table, Ints]:
    """The table, and the rows that pass the filter."""
    filters = []
    for condition in listed(spec.where):
        column, equals, value = condition.partition("=")
        if not (column.strip() and equals):
            raise InputError(f"the filter {condition!r} is incomplete; write COLUMN=VALUE")
        filters.append((column.strip(), value))
    columns = [_numbered(column) for column in (*wanted, *(column for column, _ in filters))]
    if 0 in columns:
        raise InputError(f"{spec.file}: there is no column 0; count columns from 1")
    table = read_table(Path(spec.file), Request(columns, spec.decimal))
    table.columns[:] = [replace(cells, decimal=spec.decimal) for cells in table.columns]
    keep = np.ones(len(table.columns[0].texts), bool)
    for (_, value), cells in zip(filters, table.columns[len(wanted) :], strict=True):
        matching = {text for text in set(cells.texts) if _same(text, value)}
        keep &= np.array([text in matching for text in cells.texts])
        if not keep.any():
            seen = ", ".join(repr(text[:40]) for text in list(dict.fromkeys(cells.texts))[:5])
            raise InputError(
                f"{spec.file}: no row is left where {cells.name} is {value!r}; it has {seen}..."
            )
        if others := Counter(text.strip() for text in cells.texts if text not in matching):
            table.notes.append(
                f"left out {others.total():,} rows where {cells.name} is {_commonest(others)}"
            )
    rows = np.flatnonzero(keep)
    chosen = any(is_identity(cells.name) for cells in table.columns[len(wanted) :])
    identities = [cells.pick(rows) for cells in table.identities]
    chosen |= any(plain(c.name) in _LASTING and len(set(c.texts)) == 1 for c in identities)
    for cells in identities:
        if note := _mixture(cells, chosen):
            table.notes.append(note)
            break
    else:
        if table.kind == "capture" and not filters:
            table.notes.append(f"its one sender is {table.identities[0].texts[0] or 'unknown'}")
    return table, rows


def _numbered(column: str | int) -> str | int:
    return int(column) if isinstance(column, str) and column.strip().isdecimal() else column


def _commonest(counts: Counter[str]) -> str:
    shown = [f"{text[:40]!r} ({count:,})" for text, count in counts.most_common(5)]
    return ", ".join(shown) + (" or another" if len(counts) > 5 else "")


def _mixture(cells: Cells, chosen: bool) -> str | None:
    """One UE that has been `chosen` may still get a new RNTI or address, but not back and forth."""
    counts = Counter({t.strip(): n for t, n in Counter(cells.texts).items() if not is_missing(t)})
    if len(counts) < 2 or (
        chosen and sum(a != b for a, b in pairwise(cells.texts)) < 2 * len(counts)
    ):
        return None
    option = shlex.quote(f"{cells.name}={counts.most_common(1)[0][0][:40]}")
    return (
        f"merged the rows of {len(counts):,} UEs or senders into one, where {cells.name} is "
        f"{_commonest(counts)}; to read one of them, give --where {option}"
    )


def _same(text: str, value: str) -> bool:
    text, value = plain(text), plain(value)
    try:
        if text != value and ":" in text:
            return ipaddress.ip_address(text) == ipaddress.ip_address(value)
        if text != value and looks_numeric(text) and looks_numeric(value):
            return float(text.replace(",", ".")) == float(value.replace(",", "."))
    except ValueError:  # such as a clock time, or an IPv4 address
        pass
    return text == value
