"""Makes a table of named arrays, and reads numpy's own files: npy and npz."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np

from deploy.scenario.traces.numbers import COMPLEX_ADVICE
from deploy.scenario.traces.table import Request, Table, by_column, check_rows, find_column
from protocol.arrays import Ints
from protocol.errors import InputError

_MAX_COLUMNS = 10_000


def read_npy(data: bytes, request: Request) -> Table:
    return table_of({"": _load(io.BytesIO(data))}, request, "npy")


def read_npz(archive: zipfile.ZipFile, request: Request) -> Table:
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    return table_of({name[:-4]: _load(archive.open(name)) for name in names}, request, "npz")


def _load(file: IO[bytes]) -> Any:
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        is_pickled = "allow_pickle" in str(error)
        return "made of pickled objects, which could run code" if is_pickled else "damaged"


def table_of(arrays: Mapping[str, Any], request: Request, layout: str) -> Table:
    """A text in place of an array says what that member is. It matters only if it is asked for."""
    in_file = list(_members(arrays))
    members = sorted(in_file, key=lambda member: isinstance(member[1], str))
    names = [name or f"column {number}" for number, (name, _) in enumerate(members, 1)]
    asked = [members[find_column(names, column)] for column in request.columns]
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
    check_rows(count)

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
