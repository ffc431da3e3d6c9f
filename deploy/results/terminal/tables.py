"""Tables for a terminal or a pipe, in which every cell stays text."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import msgspec
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from deploy.results.output import results
from protocol.text import printable


def console() -> Console:
    # In a pipe there is no width to fit, and a cut number is a wrong number.
    width = None if results().isatty() else 1_000
    return Console(file=results(), markup=False, highlight=False, emoji=False, width=width)


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str | Text]], text_columns: int = 1
) -> None:
    """The first `text_columns` are set left, and the rest right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, header in enumerate(headers):
        table.add_column(
            Text(header), justify="left" if number < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) if isinstance(cell, str) else cell for cell in row))
    console().print(table)


def print_columns(columns: Mapping[str, Sequence[str]], text_columns: int = 1) -> None:
    print_table(list(columns), zip(*columns.values(), strict=True), text_columns)


def print_wide_columns(columns: Mapping[str, Sequence[str]], key_columns: int = 1) -> None:
    """Columns that the terminal has no room for go into further tables, each with the keys."""
    widths = {
        header: 2 + max(cell_len(printable(text)) for text in (*header.split("\n"), *cells))
        for header, cells in columns.items()
    }
    keys, others = list(columns)[:key_columns], list(columns)[key_columns:]
    room, tables = console().width + 2 - sum(widths[key] for key in keys), [list[str]()]
    for header in others:
        if tables[-1] and sum(widths[each] for each in (*tables[-1], header)) > room:
            tables.append([])
        tables[-1].append(header)
    for number, headers in enumerate(tables):
        if number:
            print_note("")
        print_columns({header: columns[header] for header in (*keys, *headers)}, key_columns)


def print_note(text: str, style: str = "") -> None:
    console().print(Text(printable(text), style), soft_wrap=not results().isatty())


def print_hanging(label: str, text: str) -> None:
    """Text that does not fit beside its label goes on below itself."""
    for line in textwrap.wrap(text, max(console().width - len(label), 20)):
        print_note(label + line)
        label = " " * len(label)


def print_json(value: object) -> None:
    """Strict JSON in ASCII: what is not a number is null, and no character can steer a terminal."""
    print(json.dumps(msgspec.json.decode(msgspec.json.encode(value)), indent=2), file=results())
