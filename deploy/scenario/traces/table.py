"""What every reader is asked for and gives back: a table whose columns load as a DataFrame."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from protocol.arrays import Bools, Ints
from protocol.errors import InputError
from protocol.text import suggest

MAX_BYTES, MAX_ROWS = 200 * 10**6, 5_000_000  # of a file, and of what it expands to
# The columns at some places, in some rows. Both count from 0, and the places label the columns.
Load = Callable[[list[int], Ints], pd.DataFrame]


class Request(NamedTuple):
    """A column is a name, or a number from 1. The first must hold numbers."""

    columns: Sequence[str | int]
    decimal: str | None = None
    separator: str | None = None


@dataclass(frozen=True)
class Table:
    names: Sequence[str]
    lines: Ints  # the number by which a message names each row, after the `noun`
    load: Load
    layout: str
    notes: list[str] = field(default_factory=list)  # of what was left out or assumed
    noun: str = "line"
    title: str = ""  # what stands above the rows, if that is no header
    remarks: Sequence[str] = ()  # the lines of text and totals that were left out

    @property
    def has_packets(self) -> bool:
        return self.layout in ("capture", "tshark's listing")

    def cells(self, name: str) -> "pd.Series[Any]":
        return self.load([self.names.index(name)], np.arange(len(self.lines))).iloc[:, 0]


class ColumnError(InputError):
    """The table lacks a column that was asked for."""


@dataclass(frozen=True)
class Column:
    name: str
    cells: "pd.Series[Any]"  # numbers, times or text, indexed by `Table.lines`
    table: Table
    decimal: str | None = None

    def pick(self, rows: Ints) -> "Column":
        return replace(self, cells=self.cells.iloc[rows])

    def fault(self, row: int, problem: str) -> InputError:
        place, shown = self.cells.index[row], str(self.cells.iloc[row]).strip()[:40]
        return InputError(f"{self.table.noun} {place}: {self.name} is {shown!r}, {problem}")

    def require(self, good: Bools, problem: str) -> None:
        if not good.all():
            raise self.fault(int(good.argmin()), problem)


def by_column(cells_of: Callable[[int, Ints], Any]) -> Load:
    return lambda places, rows: pd.DataFrame({place: cells_of(place, rows) for place in places})


def sample_of(count: int) -> Ints:
    """Places among so many: all of them, or eight stretches that are spread over the whole."""
    starts = np.linspace(0, count - 256, 8).astype(int)
    return np.arange(count) if count <= 8 * 256 else np.ravel(starts[:, None] + np.arange(256))


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"it has over {MAX_ROWS:,} rows, the limit; cut it down")


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"it expands past the limit of {MAX_BYTES // 10**6} MB; cut it down")


def plain(name: str) -> str:
    """A column's name, or a filter's value, as it is compared."""
    return " ".join(name.strip().strip("\"'").split()).casefold()


def without_unit(name: str) -> str:
    return re.sub(r" ?[(\[][^\d(\[]*[)\]]$", "", plain(name))


def find_column(names: Sequence[str], column: str | int) -> int:
    """A name may leave out a unit in brackets, or be the last part of a dotted one."""
    if isinstance(column, int):
        if not 1 <= column <= len(names):
            raise ColumnError(f"there is no column {column}; give one from 1 to {len(names)}")
        return column - 1
    wanted = plain(column)
    places = (
        [n for n, name in enumerate(names) if name == column]
        or [n for n, name in enumerate(names) if plain(name) == wanted]
        or [n for n, name in enumerate(names) if f".{without_unit(name)}".endswith(f".{wanted}")]
    )
    if not places:
        choices = [name[:60] for name in names if name][:60]
        remedy = suggest(column, choices) if choices else "give its number, from 1"
        raise ColumnError(f"there is no column {column!r}; {remedy}")
    if len(places) > 1:
        numbers = " or ".join(str(n + 1) for n in places[:10])
        raise InputError(f"it has the column {column!r} more than once; give its number, {numbers}")
    return places[0]
