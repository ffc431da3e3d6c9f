"""What every reader is asked for and gives back: chosen columns of a table, as text."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from deploy.scenario.traces.layout import plain
from deploy.scenario.traces.numbers import Cells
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


@dataclass(frozen=True)
class Request:
    """A column is a name, or a number from 1. The first must hold numbers."""

    columns: Sequence[str | int]
    # "point" or "comma", if the user has said which marks decimals.
    decimal: str | None = None


@dataclass(frozen=True)
class Table:
    columns: list[Cells]
    # Further columns, which may show that the rows are those of several UEs.
    identities: list[Cells]
    # The header's names, or failing that the comment above the rows.
    header: Sequence[str]
    # How the file was read, and what was left out or assumed.
    layout: str
    notes: list[str] = field(default_factory=list)
    sha256: str = ""
    # The packets of a capture, and of tshark's listing of one, have their times in seconds.
    kind: Literal["table", "capture", "listing"] = "table"


class ColumnError(InputError):
    """The table lacks a column that was asked for."""

    def __init__(self, column: str | int, message: str) -> None:
        super().__init__(message)
        self.column = column


def identity_places(names: Sequence[str]) -> list[int]:
    return [place for place, name in enumerate(names) if is_identity(name)][:4]


def is_identity(name: str) -> bool:
    return _IDENTITY.fullmatch(plain(name)) is not None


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
    texts_of: Callable[[int], Sequence[str]],
    request: Request,
    layout: str,
    lines: Sequence[int] | None = None,
) -> Table:
    """The table of a file whose columns are known. Without `lines`, rows are counted from 1."""
    places = [find_column(names, column) for column in request.columns]
    identities = identity_places(names)
    texts = {place: texts_of(place) for place in {*places, *identities}}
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
        return Cells(name, texts[place], lines or range(1, rows + 1), noun)

    others = [cells(place) for place in identities if len(texts[place]) == rows]
    return Table(list(map(cells, places)), others, names, layout)
