"""Makes a table of named arrays, and reads numpy's own files: npy and npz."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deploy.scenario.traces.numbers import COMPLEX_ADVICE
from deploy.scenario.traces.table import ColumnError, Request, Rows, Table, check_rows, select
from protocol.errors import InputError

_MAX_COLUMNS = 10_000
Array = NDArray[Any]
# The statement that saves one vector from an array x of this shape, in the language of its file.
Advice = Callable[[Sequence[int]], str]


class Unread(NamedTuple):
    """A member of a file that is no series. It matters only if it is asked for."""

    what: str
    shape: tuple[int, ...] = ()


def odd_array(kind: object, shape: tuple[int, ...]) -> Unread:
    return Unread(f"an array of {kind} with the shape {shape}", shape if all(shape) else ())


def read_npy(data: bytes, request: Request) -> Table:
    return table_of({"": _load(io.BytesIO(data))}, request, "npy", _numpy_advice)


def read_npz(data: bytes, request: Request) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(data))
    names = [name for name in archive.namelist() if name.endswith(".npy")]
    arrays = {name.removesuffix(".npy"): _load(archive.open(name)) for name in names}
    return table_of(arrays, request, "npz", _numpy_advice)


def _load(file: IO[bytes]) -> Array | Unread:
    try:
        array: Array = np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" in str(error):
            return Unread("made of pickled objects, which could run code if they were loaded")
        return Unread(f"damaged ({error!s:.100})")
    return array


def _numpy_advice(shape: Sequence[int]) -> str:
    index = ", ".join(":" if axis == np.argmax(shape) else "0" for axis in range(len(shape)))
    return f"np.save('one.npy', x[{index}])" if shape else "np.save"


def table_of(arrays: Mapping[str, Any], request: Request, layout: str, advice: Advice) -> Table:
    # Members that are no series come last, so that the series are numbered from 1.
    members = sorted(_members(arrays), key=lambda member: not _is_series(member[1]))
    if not members:
        raise InputError("there is no array in it; name a file with data")
    names = [name for name, _ in members]

    def texts_of(place: int, rows: Rows) -> Sequence[str]:
        name, values = members[place]
        _check_series(name or "the array", values, advice)
        values = values if rows is None else values[rows]
        if values.dtype.kind == "S":
            values = np.char.decode(values, errors="replace")
        return list(map(str, (values.astype(str) if values.dtype.kind == "M" else values).tolist()))

    def is_readable(place: int, rows: int) -> bool:
        values = members[place][1]
        return _is_series(values) and values.dtype.kind != "c" and len(values) == rows

    try:
        table = select(names, texts_of, request, layout, is_readable=is_readable)
    except ColumnError as error:
        _check_not_several(str(error.column), members)
        raise
    series = sum(_is_series(values) for _, values in members)
    if len(table.columns[0].texts) < series / 2:
        table.notes.append(f"found {series} short columns; a series must run down a column")
    return table


def _members(arrays: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A vector is a column, and so is each field of a struct and each column of a matrix."""
    for key, value in arrays.items():
        name = f"{prefix}.{key}".strip(".")
        if isinstance(value, dict):
            yield from _members(value, name)
        elif isinstance(value, list):
            yield from _members({f"{name}[{n}]": item for n, item in enumerate(value, 1)})
        elif isinstance(value, int | float):
            yield name, np.array([value])
        elif not isinstance(value, np.ndarray):
            yield name, value
        elif value.dtype.names:
            yield from _members({field: value[field] for field in value.dtype.names}, name)
        elif value.size == 1 and value.ndim:
            yield name, value.ravel()
        elif (matrix := value.squeeze()).ndim == 2 and 0 < matrix.shape[1] <= _MAX_COLUMNS:
            for number, column in enumerate(matrix.T, 1):
                yield name and f"{name}[{number}]", column
        else:
            yield name, matrix if matrix.ndim == 1 else value


def _check_not_several(asked: str, members: Sequence[tuple[str, Any]]) -> None:
    """The name of a matrix, or of a field of a struct array, stands for several columns."""
    numbered = re.compile(rf"(.*\.)?{re.escape(asked)}\[\d+\]", re.IGNORECASE)
    if parts := [(name, x) for name, x in members if numbered.fullmatch(name) and _is_series(x)]:
        (first, values), (last, _) = parts[0], parts[-1]
        raise InputError(
            f"{asked} has {len(parts):,} columns, the first with {len(values):,} values of "
            f"{values.dtype}; name one of them, from '{first}' to '{last}', or if its rows are the "
            "series, save it transposed"
        )


def _is_series(value: Any) -> bool:
    is_vector = isinstance(value, np.ndarray) and value.ndim == 1 and value.size > 0
    return is_vector and value.dtype.kind in "biufcUSM"


def _check_series(name: str, value: Any, advice: Advice) -> None:
    if not _is_series(value):
        what, shape = value if isinstance(value, Unread) else odd_array(value.dtype, value.shape)
        raise InputError(f"{name} is {what}; save one vector of numbers, as with {advice(shape)}")
    if value.dtype.kind == "c":
        raise InputError(f"{name} is complex; {COMPLEX_ADVICE}")
    check_rows(len(value))
