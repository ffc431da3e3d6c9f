"""Knows a file by its content, and hands it to the reader for that kind."""

import gzip
import hashlib
import io
import mmap
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

from deploy.scenario.textfile import decode, read_bytes
from deploy.scenario.traces import arrays, consoles, json_lines, matlab, parquet, workbook
from deploy.scenario.traces.captures.files import MAGICS
from deploy.scenario.traces.captures.read import read_capture
from deploy.scenario.traces.delimited.read import read_delimited
from deploy.scenario.traces.pairs import read_pairs
from deploy.scenario.traces.table import (
    MAX_CAPTURE_MB,
    MAX_MB,
    ColumnError,
    Request,
    Table,
    check_expansion,
    check_rows,
)
from protocol.errors import InputError

_SAVE_AS_CSV = "save its numbers as CSV"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file; save it as xlsx or CSV",
    b"\x89HDF": f"an HDF5 file; {_SAVE_AS_CSV}",
    b"MATLAB 7.3": "a MAT-file of version 7.3; save it again with save(..., '-v7')",
    b"SQLite format": f"an SQLite database; {_SAVE_AS_CSV}",
    b"%PDF": f"a PDF document, and no table; {_SAVE_AS_CSV}",
    b"\x89PNG": f"a picture, and no table; {_SAVE_AS_CSV}",
    b"\xff\xd8\xff": f"a picture, and no table; {_SAVE_AS_CSV}",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        f"a Python pickle, which could run code if it were loaded; {_SAVE_AS_CSV}",
    ),
    **dict.fromkeys(
        (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"),
        "compressed with something other than one pass of gzip; unpack it first",
    ),
}
_NO_TABLE = {
    r"\A\s*<[?!a-zA-Z][^,;\t\n]*\n?\s*<|\A\s*<(\?xml|!doctype|html)": (
        f"XML or HTML, and no table; {_SAVE_AS_CSV}"
    ),
    r"\[ *ID\] Interval +Transfer": f"iperf's report, and no table. {json_lines.IPERF_ADVICE}",
}


def read_table(path: Path, request: Request) -> Table:
    data = _map_capture(path) or read_bytes(path, MAX_MB)
    try:
        return replace(parse_table(data, request), sha256=hashlib.sha256(data).hexdigest())
    except InputError as error:
        error.args = (f"{path}: {error}",)
        raise


def _map_capture(path: Path) -> mmap.mmap | None:
    """None for any other file, and for one whose faults `read_bytes` will name."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            if file.read(4) not in MAGICS:
                return None
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except (OSError, ValueError):
        return None
    if len(mapped) > MAX_CAPTURE_MB * 10**6:
        raise InputError(f"{path} is over the limit of {MAX_CAPTURE_MB} MB; cut it with editcap")
    return mapped


def parse_table(data: bytes | mmap.mmap, request: Request) -> Table:
    if data[:2] == b"\x1f\x8b":
        table = _parse_plain(_gunzip(data[:]), request)
        return replace(table, layout=f"gzip, {table.layout}")
    return _parse_plain(data, request)


def _gunzip(data: bytes) -> bytes:
    try:
        plain = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_MB * 10**6 + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("it is a damaged or unfinished gzip file; copy it again") from None
    check_expansion(len(plain))
    return plain


def _parse_plain(data: bytes | mmap.mmap, request: Request) -> Table:
    if data[:4] in MAGICS:
        return read_capture(data, request)
    data = data[:]
    for magic, what in _UNREAD.items():
        if data.startswith(magic):
            raise InputError(f"it is {what}")
    for magic, noun, read in (
        (b"PK\x03\x04", "zip", _read_zip),
        (b"\x93NUMPY", "npy", arrays.read_npy),
        (b"MATLAB 5", "MATLAB", matlab.read_mat),
        (b"PAR1\x15", "Parquet", parquet.read_parquet),
    ):
        if data.startswith(magic):
            try:
                return read(data, request)
            except InputError:
                raise
            except Exception as error:  # these libraries raise all kinds on a damaged file
                raise InputError(
                    f"it cannot be read as the {noun} file that it seems ({error!s:.100}); "
                    "save it again"
                ) from None
    return _parse_text(data, request)


def _read_zip(data: bytes, request: Request) -> Table:
    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_expansion(sum(member.file_size for member in members))  # zipfile reads no more than this
    if any(member.filename == "xl/workbook.xml" for member in members):
        return workbook.read_workbook(data, request)
    if any(member.filename.endswith(".npy") for member in members):
        return arrays.read_npz(data, request)
    raise InputError(f"it is a zip archive, but neither xlsx nor npz; unpack it, or {_SAVE_AS_CSV}")


def _parse_text(data: bytes, request: Request) -> Table:
    text, encoding = decode(data, "it")
    check_rows(text.count("\n") - 1_000)  # titles and comments are not rows
    for pattern, what in _NO_TABLE.items():
        if re.search(pattern, text[:2_000], re.IGNORECASE):
            raise InputError(f"it is {what}")
    if json_lines.is_json(records := json_lines.without_heading(text)):
        return json_lines.read_json(records, request)
    lines = text.split("\n")
    del text, records
    table = (
        consoles.read_srsran(lines, request)
        or consoles.read_tshark(lines, request)
        or _read_table_or_log(lines, request)
    )
    return replace(table, layout=f"{encoding}, {table.layout}")


def _read_table_or_log(lines: list[str], request: Request) -> Table:
    try:
        return read_delimited(lines, request)
    except ColumnError:
        if isinstance(request.columns[0], str) and (table := read_pairs(lines, request)):
            return table
        raise
