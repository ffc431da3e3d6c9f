"""Makes a table of a file of named arrays: npy, npz or MAT."""

import contextlib
import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from deploy.scenario.traces import table
from deploy.scenario.traces.numbers import COMPLEX_ADVICE
from deploy.scenario.traces.table import MAX_BYTES, Request, Table, by_column
from protocol.arrays import Ints
from protocol.errors import InputError

_MAX_COLUMNS = 10_000
_HEADER_BYTES, _COMPRESSED = 128, 15  # in a MAT-file


def read_npy(data: bytes, request: Request) -> Table:
    return _table_of({"": _load(io.BytesIO(data))}, request, "npy")


def read_npz(archive: zipfile.ZipFile, request: Request) -> Table:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    return _table_of({name[:-4]: _load(archive.open(name)) for name in names}, request, "npz")


def _load(file: IO[bytes]) -> Any:
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        is_pickled = "allow_pickle" in str(error)
        return "made of pickled objects, which could run code" if is_pickled else "damaged"


def read_mat(data: bytes, request: Request) -> Table:
    """Up to version 7. Each variable's size is checked before scipy loads it."""
    from scipy.io import loadmat, whosmat

    order, at, expanded = "<" if data[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    variables: dict[str, Any] = {}
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, at = at, at + 8 + size
        if kind == _COMPRESSED:
            expanded += len(zlib.decompressobj().decompress(data[start + 8 : at], MAX_BYTES + 1))
        table.check_bytes(expanded)
        file, declared = data[:_HEADER_BYTES] + data[start:at], []
        with contextlib.suppress(TypeError):  # an object has no shape
            declared = whosmat(io.BytesIO(file))
        for _, shape, class_name in declared:  # scipy sets memory aside for what is declared
            check = table.check_rows if class_name in ("cell", "struct") else table.check_bytes
            check(math.prod(shape))
        variables |= loadmat(io.BytesIO(file), simplify_cells=True)
    named = {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}
    return _table_of(named, request, "MAT-file")


def _plain(value: Any) -> Any:
    """The value as nested dicts and lists of arrays. A text stands for what is none of those."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if type(value) is np.ndarray and value.dtype != object:
        return value
    if isinstance(value, int | float | complex):
        return np.array([value])
    if type(value) not in (list, np.ndarray):
        return "a text, a sparse matrix or an object such as a table"
    # A struct array or a cell array. Single values make one column, and vectors one each.
    items: list[Any] = [np.nan if getattr(item, "size", 1) == 0 else item for item in value]
    if all(isinstance(i, int | float) for i in items) or all(isinstance(i, str) for i in items):
        return np.array(items)
    if all(isinstance(item, dict) and item.keys() == items[0].keys() for item in items):
        return {key: _plain([item[key] for item in items]) for key in items[0]}
    return list(map(_plain, items)) if len(items) <= _MAX_COLUMNS else f"{len(items):,} arrays"


def _table_of(arrays: Mapping[str, Any], request: Request, layout: str) -> Table:
    """A text in place of an array says what that member is. It matters only if it is asked for."""
    in_file = list(_members(arrays))
    members = sorted(in_file, key=lambda member: isinstance(member[1], str))
    names = [name or f"column {number}" for number, (name, _) in enumerate(members, 1)]
    asked = [members[table.find_column(names, column)] for column in request.columns]
    for column, (name, values) in zip(request.columns, asked, strict=True):
        if isinstance(values, str):
            raise InputError(f"{name or 'the array'} is {values}; save one vector of numbers")
        if values.dtype.kind == "c":
            raise InputError(f"{name or 'the array'} is complex; {COMPLEX_ADVICE}")
        if len(values) != (count := len(asked[0][1])):
            raise InputError(f"{asked[0][0]} and {name} differ in length; check both columns")
        other, its_values = in_file[column - 1] if isinstance(column, int) else (name, "")
        if other != name and not isinstance(its_values, str):
            raise InputError(f"column {column} may be {other} or {name}; give its name")
    table.check_rows(count)

    def cells_of(place: int, rows: Ints) -> Any:
        values = members[place][1]
        if isinstance(values, str) or len(values) != count or values.dtype.kind == "c":
            return np.full(len(rows), np.nan)
        values = values[rows].astype(values.dtype.newbyteorder("="))
        return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values

    return Table(names, np.arange(count) + 1, by_column(cells_of), layout, noun="row")


def _members(arrays: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A vector is a column, and so is each field of a struct and each column of a matrix."""
    for key, value in arrays.items():
        name = f"{prefix}.{key}".strip(".")
        if isinstance(value, dict):
            yield from _members(value, name)
        elif isinstance(value, list):
            yield from _members({f"{name}[{n}]": item for n, item in enumerate(value, 1)})
        elif isinstance(value, str):
            yield name, value
        elif value.dtype.names:
            yield from _members({field: value[field] for field in value.dtype.names}, name)
        else:
            matrix = np.c_[value.squeeze()] if value.ndim else np.empty((0, 0))
            is_table = matrix.ndim == 2 and matrix.size and matrix.shape[1] <= _MAX_COLUMNS
            if not is_table or value.dtype.kind not in "biufcUSmM":
                yield name, f"an array of {value.dtype} with the shape {value.shape}"
                continue
            for number, column in enumerate(matrix.T, 1):
                yield f"{name}[{number}]" if name and matrix.shape[1] > 1 else name, column
