"""What every reader is asked for and gives back: chosen columns of a table, as text."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, TypeVar

import numpy as np

from deploy.scenario.traces.layout import plain
from deploy.scenario.traces.numbers import Cells
from protocol.arrays import Ints
from protocol.errors import InputError
from protocol.text import suggest

# A file, and what it expands to. A capture is mostly payload, and is not held in memory.
MAX_MB, MAX_CAPTURE_MB = 200, 4_000
MAX_ROWS = 5_000_000
# The names of columns that tell UEs, senders or directions apart.
_IDENTITY = re.compile(
    r"(.*\.)?((c.?)?rnti|imsi|imei|supi|(ue|user|node|device)(.?(id|idx|index))?|"
    r"source|src|sender|direction|dl/ul)"
)
# What other columns show is judged from the first so many, and from so many stretches of rows.
_MAX_OTHERS, _STRETCHES, _STRETCH_ROWS = 100, 8, 256
T = TypeVar("T")
# Some rows of a table, counted from 0. None is all of them.
Rows = list[int] | None
# The texts of the column at a place, in some rows.
TextsOf = Callable[[int, Rows], Sequence[str]]
# Columns that are read only on demand, by the name that a filter would give them.
Others = Mapping[str, Callable[[Rows], Sequence[str]]]


@dataclass(frozen=True)
class Request:
    """A column is a name, or a number from 1. The first must hold numbers."""

    columns: Sequence[str | int]
    # "point" or "comma", if the user has said which marks decimals.
    decimal: str | None = None


@dataclass(frozen=True)
class Table:
    columns: list[Cells]
    # Further columns, whose names say that they tell UEs apart.
    identities: list[Cells]
    # Every column that was not asked for. They may show what the values mean.
    others: Others
    # The header's names, or failing that the comment above the rows.
    header: Sequence[str]
    # How the file was read, and what was left out or assumed.
    layout: str
    notes: list[str] = field(default_factory=list)
    sha256: str = ""
    # The packets of a capture, and of tshark's listing of one, have their times in seconds.
    # srsRAN's console has its gains in dB.
    kind: Literal["table", "console", "capture", "listing"] = "table"
    # Second texts that a filter on a column also matches: those of a tunnel around a packet.
    outer: Others = field(default_factory=dict)
    # What there is to say about the rows that have passed the filters.
    notes_on: Callable[[Ints], list[str]] = lambda rows: []


class ColumnError(InputError):
    """The table lacks a column that was asked for."""

    def __init__(self, column: str | int, message: str) -> None:
        super().__init__(message)
        self.column = column


def identity_places(names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if is_identity(name)][:4]


def is_identity(name: str) -> bool:
    return _IDENTITY.fullmatch(plain(name)) is not None


def in_rows(items: Sequence[T], rows: Rows) -> Sequence[T]:
    return items if rows is None else [items[row] for row in rows]


def sample_of(count: int) -> Ints:
    """Places among so many: all of them, or a few stretches that are spread over the whole."""
    if count <= _STRETCHES * _STRETCH_ROWS:
        return np.arange(count)
    starts = np.linspace(0, count - _STRETCH_ROWS, _STRETCHES).astype(int)
    return np.concatenate([start + np.arange(_STRETCH_ROWS) for start in starts])


def other_columns(names: Sequence[str], asked: Collection[int], texts_of: TextsOf) -> Others:
    """A column goes by its number where a filter could not find it by its name."""
    names = [name.strip() for name in names]
    others = {}
    for place, name in enumerate(names[:_MAX_OTHERS]):
        is_usable = name and not name.isdecimal() and "=" not in name and names.count(name) == 1
        if place not in asked:
            others[name if is_usable else str(place + 1)] = partial(texts_of, place)
    return others


def check_rows(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"it has over {MAX_ROWS:,} rows, the limit; cut it down")


def check_expansion(size: int) -> None:
    if size > MAX_MB * 10**6:
        raise InputError(f"it expands past the limit of {MAX_MB} MB; cut it down")


def find_column(names: Sequence[str], column: str | int) -> int:
    """A name may be the last part of a dotted one."""
    if isinstance(column, int):
        if column > len(names):
            raise ColumnError(
                column, f"there is no column {column}; give one from 1 to {len(names)}"
            )
        return column - 1
    wanted = plain(column)
    places = (
        [n for n, name in enumerate(names) if name.strip() == column]
        or [n for n, name in enumerate(names) if plain(name) == wanted]
        or [n for n, name in enumerate(names) if plain(name).endswith(f".{wanted}")]
    )
    if not places:
        choices = [name.strip() for name in names if name.strip()][:60]
        remedy = suggest(column, choices) if choices else "give its number, from 1"
        raise ColumnError(column, f"there is no column {column!r}; {remedy}")
    if len(places) > 1:
        numbers = " or ".join(str(n + 1) for n in places[:10])
        raise InputError(f"it has the column {column!r} more than once; give its number, {numbers}")
    return places[0]


def select(
    names: Sequence[str],
    texts_of: TextsOf,
    request: Request,
    layout: str,
    lines: Sequence[int] | None = None,
    is_readable: Callable[[int, int], bool] = lambda place, rows: True,
) -> Table:
    """The table of a file whose columns are known. Without `lines`, rows are counted from 1.

    A column that was not asked for plays no part unless it `is_readable` for so many rows.
    """
    places = [find_column(names, column) for column in request.columns]
    texts = {place: texts_of(place, None) for place in dict.fromkeys(places)}
    rows = len(texts[places[0]])
    if not rows:
        raise InputError("there are no rows in it; name a file with data")
    for place in places:
        if len(texts[place]) != rows:
            raise InputError(
                f"{names[places[0]]} has {rows:,} values and {names[place]} has "
                f"{len(texts[place]):,}; name columns of one length"
            )

    def cells(place: int) -> Cells:
        name, noun = names[place] or f"column {place + 1}", "row" if lines is None else "line"
        own = texts[place] if place in texts else texts_of(place, None)
        return Cells(name, own, lines or range(1, rows + 1), noun)

    unreadable = {place for place in range(len(names)) if not is_readable(place, rows)}
    identities = [cells(place) for place in identity_places(names) if place not in unreadable]
    others = other_columns(names, {*places, *unreadable}, texts_of)
    return Table(list(map(cells, places)), identities, others, names, layout)
