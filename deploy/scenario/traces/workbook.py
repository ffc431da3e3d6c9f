"""Reads an xlsx workbook. A sheet may have titles and totals, so it is read as text would be."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from deploy.scenario.traces.delimited import lines_of, read_delimited
from deploy.scenario.traces.numbers import UNCALCULATED
from deploy.scenario.traces.table import ColumnError, Request, Table, check_bytes, check_rows


def read_workbook(archive: zipfile.ZipFile, request: Request) -> Table:
    """From the first sheet that has the columns."""
    from openpyxl import load_workbook

    request, faults = request._replace(separator="tab"), []
    xml = b"".join(archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    check_rows(xml.count(b"<row"))
    # A library that writes a workbook calculates nothing, and stores 0 or no result for a formula.
    has_results = not re.search(rb"<f[ >]", xml) or re.search(rb"(</f>|<f [^>]*/>)<v>(?!0?<)", xml)
    book = load_workbook(archive.fp, read_only=True, data_only=bool(has_results))
    for sheet in book.worksheets:
        try:
            table = read_delimited(lines_of("\n".join(_lines(sheet))), request)
        except ColumnError as error:
            faults.append(error)
            continue
        table.notes.extend(f"read only the sheet {sheet.title!r}" for _ in book.worksheets[1:2])
        return replace(table, layout=f"xlsx, sheet {sheet.title!r}")
    raise faults[0]


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs write them wrongly
    size = 0
    for count, row in enumerate(sheet.iter_rows(), 1):
        texts = (UNCALCULATED if cell.data_type == "f" else cell.value for cell in row)
        line = "\t".join("" if x is None else re.sub(r'["\s]+', " ", str(x)) for x in texts)
        check_bytes(size := size + len(line) + 8 * len(row))
        check_rows(count)
        yield line
