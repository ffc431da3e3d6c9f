"""A column of packet sizes in bits: its unit, its sign, and whether it is a running total."""

import shlex

import numpy as np

from deploy.scenario.traces.numbers import parse_numbers, unit_in
from deploy.scenario.traces.table import Column, without_unit
from protocol.arrays import Floats
from protocol.errors import InputError
from protocol.models import TrafficTrace

SIZE_UNITS = {
    "other": r"([kmg]i?|kilo ?|mega ?)b(its?|ytes?)?|\w*(bps|rate(?! \d)|throughput)|b(it|yte)s? s",
    "bits": r"\w*bits?",
    "bytes": r"\w*bytes?|b|octets?",
}
_BITS = {"bits": 1, "bytes": 8, "kilobits": 1_000, "kilobytes": 8_000}
# What a logger writes for a size that it does not know.
_NO_SIZE = (2**31 - 1, 2**32 - 1, 2.0**63, 2.0**64)
# Sizes in no order rise this often on end in one file of 720.
_RISES_OF_A_COUNTER = 5


def read_sizes(column: Column, spec: TrafficTrace) -> tuple[Floats, str]:
    """NaN where a size is missing, and the unit that the sizes had."""
    if spec.packet_bytes:
        return np.full(len(column.cells), 8.0 * spec.packet_bytes), "bytes"
    is_whole = (told := spec.size_unit) in (None, "bits", "bytes")
    sizes, named = parse_numbers(column, SIZE_UNITS, is_whole=is_whole)
    titled = None if named else unit_in(column.table.title, SIZE_UNITS)
    if not told and (named == "other" or titled in ("other", "bits")):
        cause = f"{column.name if named else column.table.title!r:.60} suggests another unit"
        raise InputError(f"{cause}; give --size-unit bytes, or else bits, kilobits or kilobytes")
    sizes[np.isin(sizes, _NO_SIZE)] = np.nan
    if (sizes < 0).any() and (sizes > 0).any():
        positive, negative = (shlex.quote(f"{without_unit(column.name)}{s}0") for s in "><")
        problem = f"whose sign may be a direction; give --where {positive} or --where {negative}"
        raise column.fault(int((sizes < 0).argmax()), f"{problem} to keep one")
    sizes = np.abs(sizes)
    column.require(~((sizes > 1e15) | (sizes % 1 > 0) & is_whole), "not one whole size; mend it")
    unit = told or named or "bytes"
    return np.round(sizes * _BITS[unit]), unit


def packet_sizes(bits: Floats, name: str, is_cumulative: bool | None, notes: list[str]) -> Floats:
    """From a column's values in order of time."""
    steps = np.diff(bits)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    enough = 2 if unit_in(name, {"total": r"cum\w*|total|sum|counter"}) else _RISES_OF_A_COUNTER
    if is_cumulative is None and rises >= enough + 5 * falls:
        cause = f"{name} {'nearly always' if falls else 'only'} rises, like a counter"
        raise InputError(f"{cause}; give --cumulative to take its differences, or --no-cumulative")
    if not is_cumulative or not len(steps):
        return bits
    if 2 * falls > rises:
        raise InputError(f"{name} falls {falls:,} times, so it is not one counter; filter its rows")
    if falls:
        notes.append(f"took {name} to start again from 0 where it falls, in {falls:,} rows")
    # A first value that is larger than any step was counted before the recording began.
    first = bits[0] if bits[0] <= steps.max() else 0
    return np.append(first, np.where(steps < 0, bits[1:], steps))
