"""Knows a file by its content, and hands it to the reader for that kind."""

import contextlib
import gzip
import io
import mmap
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from deploy.scenario.textfile import check_size, decode, opened
from deploy.scenario.traces import arrays, json_lines, logs, parquet, workbook
from deploy.scenario.traces.captures.files import MAGICS, Data
from deploy.scenario.traces.captures.read import read_capture
from deploy.scenario.traces.delimited import lines_of, read_delimited
from deploy.scenario.traces.table import MAX_BYTES, ColumnError, Request, Table, check_bytes
from protocol.errors import InputError

# A capture is mostly payload, and is not held in memory.
_MAX_CAPTURE_BYTES = 4 * 10**9
_AS_CSV = "save its numbers as CSV"
_CAPTURE_IT = "it has totals and no packets, so capture the test with tcpdump -w"
# By how a file starts.
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file; save it as xlsx or CSV",
    rb"\x89HDF|SQLite format": f"an HDF5 file or an SQLite database; {_AS_CSV}",
    rb"MATLAB 7\.3": "a MAT-file of version 7.3; save it again with save(..., '-v7')",
    rb"%PDF|\x89PNG|\xff\xd8\xff": f"a PDF document or a picture, and no table; {_AS_CSV}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which could run code if it were loaded; {_AS_CSV}",
    rb"\x1f\x8b|BZh9|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "not one pass of gzip; unpack it",
    rb"(?s).*\de[-+]\d\d \*\r?\n": "MATLAB's display, with a scale; save it with writematrix",
    rb'\{"[^"]*":\{"0":': "JSON by columns; save it with orient='records'",
    rb"(?i)\s*<(\?xml|!doctype|html|table)": f"XML or HTML, and no table; {_AS_CSV}",
    rb'(?s).*\[ *ID\] Interval +Transfer|\{\s*"start":\s*\{': f"iperf's report; {_CAPTURE_IT}",
}


def load_file(path: Path) -> Data:
    with opened(path) as file:
        if file.read(4) in MAGICS:
            check_size(file, _MAX_CAPTURE_BYTES)
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        check_size(file, MAX_BYTES)
        return path.read_bytes()


def read_table(data: Data, request: Request) -> Table:
    if data[:2] == b"\x1f\x8b":
        with _damage("gzip"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        check_bytes(len(data))
    if data[:4] in MAGICS:
        return read_capture(data)
    data = data[:]
    for pattern, what in _UNREAD.items():
        if re.match(pattern, data[:2_000]):
            raise InputError(f"it is {what}")
    for magic, noun, read in (
        (b"PK\x03\x04", "zip", _read_zip),
        (b"\x93NUMPY", "npy", arrays.read_npy),
        (b"MATLAB 5", "MATLAB", arrays.read_mat),
        (b"PAR1\x15", "Parquet", parquet.read_parquet),
    ):
        if data.startswith(magic):
            with _damage(noun):
                table = read(data, request)
            return replace(table, load=_damage(noun)(table.load))
    return _read_text(decode(data, "it")[0], request)


@contextlib.contextmanager
def _damage(noun: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and objects, which play no part
            yield
    except InputError:
        raise
    except Exception as error:  # these libraries raise all kinds
        raise InputError(f"it is a damaged {noun} file ({error!s:.100}); save it again") from None


def _read_zip(data: bytes, request: Request) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()))  # none yields more
    if "xl/workbook.xml" in archive.namelist():
        return workbook.read_workbook(archive, request)
    if any(name.endswith(".npy") for name in archive.namelist()):
        return arrays.read_npz(archive, request)
    raise InputError(f"it is a zip archive, but neither xlsx nor npz; unpack it, or {_AS_CSV}")


def _read_text(text: str, request: Request) -> Table:
    if table := json_lines.read_json(text, request):
        return table
    lines = lines_of(text)
    try:
        return logs.read_log(lines) or read_delimited(lines, request)
    except ColumnError:
        if isinstance(key := request.columns[0], str) and (table := logs.read_pairs(lines, key)):
            return table
        raise
