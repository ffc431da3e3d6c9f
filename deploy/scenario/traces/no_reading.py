"""Finds the values that loggers write where they have no reading."""

import re

import numpy as np

from deploy.scenario.traces.sources import LINK_ADAPTATION
from deploy.scenario.traces.table import Table, sample_of
from protocol.arrays import Bools, Floats, Ints

LARGEST_DB = 300
_LIMITS = [2.0**bits - below for bits in (7, 8, 15, 16, 31, 32, 63, 64) for below in (0, 1)]
_LARGEST_FLOATS = (float(np.finfo("f4").max), float(np.finfo("f8").max))
# What loggers write for "no reading", with either sign.
_PLACEHOLDERS = (*_LIMITS, *_LARGEST_FLOATS, 99, 99.9, 200, 999, 9_999, 99_999)
# A value that could also be a reading is a placeholder only if no other is this near.
_APART_DB = 25
# Any other value gets a note if it is repeated, and no other is this near.
_SUSPECT_DB, _SUSPECT_REPEATS = 10, 3
_ZERO = re.compile(r"\s*0+([.,]0*)?\s*%?\s*")


def is_placeholder(values: Floats) -> Bools:
    sizes = np.abs(values)
    # Large ones are often written with six digits.
    near = [np.abs(sizes - mark) <= (1e-5 * mark if mark > 1e9 else 0) for mark in _PLACEHOLDERS]
    found: Bools = np.any(near, axis=0)
    return found


def without_placeholders(values: Floats, unit: str, notes: list[str]) -> Floats:
    suspect = is_placeholder(values) | (values == 0) & (unit == "dbm")
    rest = values[~suspect & ~np.isnan(values)]
    for value in np.unique(values[suspect]).tolist():
        if not _may_be_reading(value, rest, unit):
            count = int((values == value).sum())
            notes.append(f"took {value:.12g} for a logger's mark of no reading, in {count:,} rows")
            values = np.where(values == value, np.nan, values)
    return values


def _may_be_reading(value: float, rest: Floats, unit: str) -> bool:
    if unit == "linear":
        return value > 0 and (value < 1e4 or bool((rest > value / 10).any()))
    if unit == "cqi" or abs(value) > LARGEST_DB:
        return False
    return bool((np.abs(rest - value) < _APART_DB).any()) if len(rest) else value != 0


def without_idle_zeros(values_db: Floats, rows: Ints, table: Table) -> Floats:
    """0 dB is no reading in a row where a count of the link's activity is 0 too, as srsRAN has it
    for a period with no uplink. In such a log, no 0 is a reading if the others are all far from it.
    `rows` are those of the values."""
    if not _zeros_stand_out(values_db, ratio=1):
        return values_db
    zeros, readings = np.flatnonzero(values_db == 0), np.flatnonzero(np.abs(values_db) > 0)
    some_zeros, some_readings = (rows[part[sample_of(len(part))]] for part in (zeros, readings))
    counters = []
    for name in table.others:
        if LINK_ADAPTATION.fullmatch(name):
            continue
        idle, busy = _is_zero(table, name, some_zeros), _is_zero(table, name, some_readings)
        by_chance = ((busy.sum() + 1) / (len(busy) + 2)) ** idle.sum()
        if idle.mean() >= 0.5 and busy.mean() <= 0.2 and by_chance < 0.05:
            counters.append((busy.mean(), name, bool(idle.all())))
    if not counters:
        return values_db
    _, name, is_always_zero = min(counters, key=lambda counter: counter[0])
    reason = f"{name} is 0 in just such rows"
    if not is_always_zero and np.abs(values_db[readings]).min() >= _SUSPECT_DB:
        reason = f"{name} is 0 in most of them and no reading is within {_SUSPECT_DB} dB"
    elif not is_always_zero:
        zeros = zeros[_is_zero(table, name, rows[zeros])]
    table.notes.append(
        f"took 0 for no reading in {len(zeros):,} rows, since {reason}; "
        "if they are readings of 0 dB, give --missing none"
    )
    values_db = values_db.copy()
    values_db[zeros] = np.nan
    return values_db


def _is_zero(table: Table, name: str, rows: Ints) -> Bools:
    return np.array([bool(_ZERO.fullmatch(text)) for text in table.others[name](rows.tolist())])


def _zeros_stand_out(values_db: Floats, ratio: int) -> bool:
    """Readings in whole dB are about as often 0 as 1, or as −1."""
    zeros, near = (values_db == 0).sum(), ((np.abs(values_db) < 3) & (values_db != 0)).sum()
    return bool(zeros > ratio * near and (np.abs(values_db) > 0).any())


def note_suspects(values: Floats, unit: str, name: str, notes: list[str]) -> None:
    """Point out values that were taken for readings, but do not look like any."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) == 1 and counts[0] >= _SUSPECT_REPEATS:
        notes.append(
            f"{name} is constant, so the channel never changes; check that it is the right column, "
            "and that the tool measures it"
        )
    if unit not in ("db", "dbm"):
        return
    suspects = {0.0} if _zeros_stand_out(values, ratio=5) else set()
    if len(levels) > 5:
        ends = ((levels[0], levels[1]), (levels[-1], levels[-2]))
        suspects |= {end for end, nearest in ends if abs(end - nearest) >= _SUSPECT_DB}
    for value in sorted(suspects):
        if (count := counts[levels == value][0]) >= _SUSPECT_REPEATS:
            notes.append(
                f"took {value:.12g} in {count:,} rows of {name} for a reading, though it stands "
                f"apart from the other values; if it means no reading, give --missing {value:.12g}"
            )
