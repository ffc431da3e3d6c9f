"""Reads files of typed columns through their own libraries: npy, npz, mat and Parquet."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from deploy.scenario.traces.table import MAX_MB, Request, Table, check_expansion, check_rows, select
from protocol.errors import InputError

_MOST_COLUMNS = 10_000
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
Array = NDArray[Any]


def read_npy(data: bytes, request: Request) -> Table:
    return _table({"": _load(io.BytesIO(data))}, request, "npy")


def read_npz(data: bytes, request: Request) -> Table:
    archive = zipfile.ZipFile(io.BytesIO(data))
    arrays = {name.removesuffix(".npy"): _load(archive.open(name)) for name in archive.namelist()}
    return _table(arrays, request, "npz")


def _load(file: IO[bytes]) -> Array:
    try:
        array: Array = np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(
            "it holds pickled objects, which could run code if they were loaded; "
            "save plain arrays of numbers"
        ) from None
    return array


def read_mat(data: bytes, request: Request) -> Table:
    from scipy.io import loadmat, whosmat

    _check_mat_expansion(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check_expansion(sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))))
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    arrays = {name: value for name, value in variables.items() if not name.startswith("__")}
    if not any(_columns(arrays)):
        raise InputError("it holds no numeric array; save a table or timetable with writetable")
    return _table(arrays, request, "MAT-file")


def _check_mat_expansion(data: bytes) -> None:
    order, at, total = "<" if data[126:128] == b"IM" else ">", _MAT_HEADER_BYTES, 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind == _MAT_COMPRESSED:
            packed = data[at + 8 : at + 8 + size]
            total += len(zlib.decompressobj().decompress(packed, MAX_MB * 10**6 + 1 - total))
            check_expansion(total)
        at += 8 + size


def _columns(arrays: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """A vector is a column, and so is each field of a struct and each column of a matrix."""
    for key, value in arrays.items():
        name = f"{prefix}.{key}".strip(".")
        if isinstance(value, dict):
            yield from _columns(value, name)
        elif isinstance(value, int | float):
            yield name, np.array([value])
        elif not isinstance(value, np.ndarray):
            continue
        elif value.dtype.names:
            yield from _columns({field: value[field] for field in value.dtype.names}, name)
        elif value.dtype.kind in "biufcUSM" and value.size > 0 < value.ndim:
            matrix = value.squeeze() if value.size > 1 else value.ravel()
            if matrix.ndim == 1:
                yield name, matrix
            elif matrix.ndim == 2 and matrix.shape[1] <= _MOST_COLUMNS:
                for number, column in enumerate(matrix.T, 1):
                    yield name and f"{name}[{number}]", column


def _table(arrays: Mapping[str, Any], request: Request, layout: str) -> Table:
    columns = list(_columns(arrays))
    if not columns:
        raise InputError(
            f"it holds no vector, and no matrix of up to {_MOST_COLUMNS:,} columns; "
            "save each series down a column"
        )
    names = [name for name, _ in columns]
    table = select(names, lambda place: _texts(*columns[place]), request, layout)
    if len(table.columns[0].texts) < len(columns) / 2:
        table.notes.append(f"found {len(columns)} short columns; a series must run down a column")
    return table


def _texts(name: str, values: Array) -> Sequence[str]:
    check_rows(len(values))
    if values.dtype.kind == "c":
        raise InputError(
            f"{name or 'the array'} is complex; save its power gain, |h|², and give the unit linear"
        )
    if values.dtype.kind in "SM":
        values = values.astype(str)
    return list(map(str, values.tolist()))


def read_parquet(data: bytes, request: Request) -> Table:
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "it is a Parquet file, which needs pyarrow; install slotbid's `parquet` extra, "
            "as in pip install '.[parquet]'"
        ) from None
    about = parquet.read_metadata(pa.BufferReader(data))
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    check_rows(sum(group.num_rows for group in groups))
    names = [f.name for f in about.schema.to_arrow_schema() if not pa.types.is_nested(f.type)]
    # Text stays a dictionary, so that one long value in many rows takes its space once.
    file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=names)

    def texts_of(place: int) -> list[str]:
        chunks = [group.column(n) for group in groups for n in range(group.num_columns)]
        own = [chunk for chunk in chunks if chunk.path_in_schema == names[place]]
        check_expansion(sum(chunk.total_uncompressed_size for chunk in own))
        texts = []
        for chunk in file.read([names[place]], use_threads=False).column(0).chunks:
            if pa.types.is_dictionary(chunk.type):
                words = [*map(str, chunk.dictionary.to_pylist()), ""]
                indices = chunk.indices.cast(pa.int64()).fill_null(-1).to_pylist()
                texts += [words[index] for index in indices]
            elif pa.types.is_duration(chunk.type):
                nanoseconds = chunk.cast(pa.duration("ns")).cast(pa.int64()).to_pylist()
                texts += ["" if value is None else f"{value}e-9" for value in nanoseconds]
            else:
                texts += chunk.cast(pa.string()).fill_null("").to_pylist()
        return texts

    return select(names, texts_of, request, "Parquet")
