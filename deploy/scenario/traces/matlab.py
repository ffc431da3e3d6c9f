"""Reads MAT-files up to version 7 with scipy, one variable at a time."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from deploy.scenario.traces.arrays import Unread, odd_array, table_of
from deploy.scenario.traces.table import MAX_MB, Request, Table, check_expansion
from protocol.errors import InputError

_HEADER_BYTES, _COMPRESSED = 128, 15
# Of the elements of a struct array or cell array, so many may each hold a series.
_MAX_ELEMENTS = 10_000


def read_mat(data: bytes, request: Request) -> Table:
    variables: dict[str, Any] = {}
    damaged = elements = 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for file in _one_file_for_each_variable(data):
            name, shape, kind = _declared(file)
            if sum(length > 1 for length in shape) > 2:
                variables[name] = odd_array(kind, shape)
                continue
            # scipy sets memory aside for as many as are declared.
            elements += math.prod(shape)
            check_expansion(elements)
            try:
                variables.update(_load(file))
            except Exception:  # scipy raises all kinds
                damaged += 1
    if damaged and not variables:
        raise InputError("it is a damaged MAT-file; save it again with save(..., '-v7')")
    table = table_of(variables, request, "MAT-file", _matlab_advice)
    if damaged:
        table.notes.append(f"left out variables that are damaged: {damaged:,} in all")
    return table


def _one_file_for_each_variable(data: bytes) -> Iterator[bytes]:
    order, at, expanded = "<" if data[126:128] == b"IM" else ">", _HEADER_BYTES, 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, at = at, at + 8 + size
        if kind == _COMPRESSED:
            room = MAX_MB * 10**6 + 1 - expanded
            expanded += len(zlib.decompressobj().decompress(data[start + 8 : at], room))
            check_expansion(expanded)
        if size:
            yield data[:_HEADER_BYTES] + data[start:at]


def _declared(file: bytes) -> tuple[str, tuple[int, ...], str]:
    """The variable's name, shape and class."""
    from scipy.io import whosmat

    try:
        name, shape, kind = whosmat(io.BytesIO(file))[0]
    except Exception:  # an object has no shape
        return "", (), ""
    return name, shape, kind


def _load(file: bytes) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    for name, value in loadmat(io.BytesIO(file), simplify_cells=True).items():
        if name == "None" and _is_object(value):  # scipy leaves an object's name inside it
            yield value.item()[0].decode(), _plain(value)
        elif not name.startswith("__"):
            yield name, _plain(value)


def _is_object(value: Any) -> bool:
    """Such as a string or a table."""
    return type(value).__name__ == "MatlabOpaque"


def _plain(value: Any) -> Any:
    """The value as nested dicts and lists of arrays and numbers."""
    if _is_object(value):
        kind = next(word for word in reversed(value.item()) if isinstance(word, bytes | str))
        kind = kind.decode() if isinstance(kind, bytes) else kind
        return Unread(f"a MATLAB {kind}, which only MATLAB reads")
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        return _from_elements(list(value))
    if type(value).__name__ in ("MatlabFunction", "MatlabObject"):
        return Unread("a function or an object, which only MATLAB reads")
    if isinstance(value, np.ndarray | int | float):
        return value
    if isinstance(value, complex):
        return np.array([value])
    if isinstance(value, str):
        return Unread("one piece of text")
    return Unread(f"a sparse matrix with the shape {value.shape}")


def _from_elements(items: list[Any]) -> Any:
    """A struct array or a cell array. Single values make one column, and vectors one each."""
    if all(isinstance(item, int | float) or _is_empty(item) for item in items):
        return np.array([np.nan if _is_empty(item) else item for item in items])
    if all(isinstance(item, str) for item in items):
        return np.array(items)
    if all(isinstance(item, dict) and item.keys() == items[0].keys() for item in items):
        return {key: _from_elements([item[key] for item in items]) for key in items[0]}
    if len(items) > _MAX_ELEMENTS:
        return Unread(f"a list of {len(items):,} arrays")
    return [_plain(item) for item in items]


def _is_empty(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.size == 0


def _matlab_advice(shape: Sequence[int]) -> str:
    index = ", ".join(":" if axis == np.argmax(shape) else "1" for axis in range(len(shape)))
    return f"y = x({index}); writematrix(y(:), 'one.csv')" if shape else "writetable or writematrix"
