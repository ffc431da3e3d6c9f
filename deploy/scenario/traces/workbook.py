"""Reads an xlsx workbook. A sheet may have titles and totals, so it is read as text would be."""

import io
import warnings
from dataclasses import replace
from typing import Any

from deploy.scenario.traces.delimited.read import read_delimited
from deploy.scenario.traces.table import Request, Table, check_expansion, check_rows
from protocol.errors import InputError


def read_workbook(data: bytes, request: Request) -> Table:
    """From the first sheet that has the columns."""
    import openpyxl

    faults = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which play no part here
        sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        for sheet in sheets:
            lines = _lines(sheet)
            try:
                table = read_delimited(lines, replace(request, decimal=None), "\t")
            except InputError as error:
                faults.append(error)
                continue
            if len(sheets) > 1:
                table.notes.append(f"read the sheet {sheet.title!r}, of {len(sheets)} in all")
            return replace(table, layout=f"xlsx, sheet {sheet.title!r}")
    raise faults[0]


def _lines(sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # some programs write them wrongly
    lines: list[str] = []
    size = 0
    for row in sheet.iter_rows(values_only=True):
        cells = [
            "" if value is None else " ".join(str(value).replace('"', "'").split()) for value in row
        ]
        lines.append("\t".join(cells))
        size += len(lines[-1]) + 8 * len(cells)
        check_expansion(size)
        check_rows(len(lines))
    return lines
