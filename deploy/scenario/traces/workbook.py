"""Reads an xlsx workbook. A sheet may have titles and totals, so it is read as text would be."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from deploy.scenario.traces.delimited.read import read_delimited
from deploy.scenario.traces.table import Request, Table, check_expansion, check_rows
from protocol.errors import InputError

# Stands for a formula without a result. It reads as a number, so the layout is found as usual.
_UNCALCULATED = "=0"
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def read_workbook(data: bytes, request: Request) -> Table:
    """From the first sheet that has the columns."""
    import openpyxl

    faults = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which play no part here
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        for sheet in sheets:
            lines = _lines(sheet, _uncalculated(data, sheet))
            try:
                table = read_delimited(lines, replace(request, decimal=None), "\t")
            except InputError as error:
                faults.append(error)
                continue
            _check_calculated(table)
            if len(sheets) > 1:
                table.notes.append(f"read the sheet {sheet.title!r}, of {len(sheets)} in all")
            return replace(table, layout=f"xlsx, sheet {sheet.title!r}")
    raise faults[0]


def _uncalculated(data: bytes, sheet: Any) -> set[tuple[int, int]]:
    """The rows and columns of the sheet's formulas, if none has a result. A library that writes
    a workbook calculates nothing, and stores 0 or no result for each."""
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    if not any(_FORMULA.search(archive.read(name)) for name in parts):
        return set()
    written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
    places = set()
    for row, (texts, results) in enumerate(zip(_rows(written), _rows(sheet), strict=True)):
        for column, (text, result) in enumerate(zip(texts, results, strict=True)):
            if text != result:
                if result:
                    return set()
                places.add((row, column))
    return places


def _check_calculated(table: Table) -> None:
    for cells in table.columns:
        if _UNCALCULATED in cells.texts:
            raise InputError(
                f"{cells.name} holds formulas that no spreadsheet has calculated, first in row "
                f"{cells.lines[cells.texts.index(_UNCALCULATED)]}; open the file in Excel or "
                "LibreOffice, recalculate it with Ctrl+Shift+F9, and save it"
            )


def _rows(sheet: Any) -> Iterator[tuple[object, ...]]:
    sheet.reset_dimensions()  # some programs write them wrongly
    size = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True), 1):
        size += sum(8 + len(value) if isinstance(value, str) else 8 for value in row)
        check_expansion(size)
        check_rows(count)
        yield row


def _lines(sheet: Any, uncalculated: set[tuple[int, int]]) -> list[str]:
    return [
        "\t".join(
            _UNCALCULATED if (row, column) in uncalculated else _text(value)
            for column, value in enumerate(values)
        )
        for row, values in enumerate(_rows(sheet))
    ]


def _text(value: object) -> str:
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
