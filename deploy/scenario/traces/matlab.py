"""Reads MAT-files up to version 7 with scipy, one variable at a time."""

import contextlib
import io
import math
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from deploy.scenario.traces.arrays import table_of
from deploy.scenario.traces.table import MAX_BYTES, Request, Table, check_bytes, check_rows

_HEADER_BYTES, _COMPRESSED = 128, 15


def read_mat(data: bytes, request: Request) -> Table:
    from scipy.io import loadmat, whosmat

    order, at, expanded = "<" if data[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    variables: dict[str, Any] = {}
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, at = at, at + 8 + size
        if kind == _COMPRESSED:
            expanded += len(zlib.decompressobj().decompress(data[start + 8 : at], MAX_BYTES + 1))
        check_bytes(expanded)
        file, declared = data[:_HEADER_BYTES] + data[start:at], []
        with contextlib.suppress(TypeError):  # an object has no shape
            declared = whosmat(io.BytesIO(file))
        for _, shape, class_name in declared:  # scipy sets memory aside for what is declared
            (check_rows if class_name in ("cell", "struct") else check_bytes)(math.prod(shape))
        with warnings.catch_warnings(action="ignore"):
            variables |= loadmat(io.BytesIO(file), simplify_cells=True)
    named = {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}
    return table_of(named, request, "MAT-file")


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
    return list(map(_plain, items)) if len(items) <= 10_000 else f"{len(items):,} arrays"
