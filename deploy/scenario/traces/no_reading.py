"""Finds the values that loggers write where they have no reading."""

import re

import numpy as np
import pandas as pd

from deploy.scenario.traces.table import Column, sample_of
from protocol.arrays import Bools, Floats, Ints
from protocol.errors import InputError

MAX_DB = 300
_LIMITS = [2.0**bits - below for bits in (7, 8, 15, 16, 31, 32, 63, 64) for below in (0, 1)]
# What loggers write for "no reading", with either sign.
_MARKS = (*_LIMITS, *(float(np.finfo(f).max) for f in "fd"), 99, 99.9, 200, 999, 9_999, 99_999)
# A value that could also be a reading is a mark only if no other is this near.
_APART_DB = 25
# Any other value is in doubt if it is repeated, and no other is this near.
_OUTLIER_DB, _OUTLIER_REPEATS = 10, 3
# Link adaptation follows the gain, so these columns are 0 on a weak link too.
_LINK_ADAPTATION = re.compile(
    r"(?i)(.*[\W_])?(w?b?cqi|mcs|mod|modulation|qam|rank|ri|layers|crc|n?ack|bler|tbs)([\W_\d].*)?"
)
_ZERO = re.compile(r"\s*0+([.,]0*)?\s*%?\s*").fullmatch


def equals(values: Floats, mark: float) -> Bools:
    """Also where it was kept as a 32-bit float or, if it is large, written with six digits."""
    return np.isclose(values, mark, rtol=1e-5 if abs(mark) > 1e9 else 2e-7, atol=0)


def is_mark(values: Floats) -> Bools:
    return np.array(np.any([equals(np.abs(values), mark) for mark in _MARKS], axis=0))


def without_marks(values: Floats, unit: str, notes: list[str]) -> Floats:
    levels = np.unique(values[~np.isnan(values)])
    is_suspect = is_mark(levels) | (levels == 0) & (unit in ("dbm", "loss"))
    rest = levels[~is_suspect]
    for value in levels[is_suspect].tolist():
        if unit in ("db", "dbm", "loss"):
            is_near = (np.abs(rest - value) < _APART_DB).any() if len(rest) else value != 0
            is_reading = abs(value) <= MAX_DB and is_near
        else:
            is_reading = unit != "cqi" and value > 0 and (value < 1e4 or (rest > value / 10).any())
        if not is_reading:
            count = (values == value).sum()
            notes.append(f"took {value:.7g} for a logger's mark of no reading, in {count:,} rows")
            values = np.where(values == value, np.nan, values)
    return values


def without_idle_zeros(values_db: Floats, rows: Ints, column: Column) -> Floats:
    """0 dB is no reading in a row where a count of the link's activity is 0 too, as srsRAN has it
    for a period with no uplink. In such a log, no 0 is a reading if the others are all far from it.
    `rows` are those of the values."""
    table = column.table
    zeros, readings = np.flatnonzero(values_db == 0), np.flatnonzero(np.abs(values_db) > 0)
    # Readings in whole dB are about as often 0 as 1, or as −1.
    if not len(readings) or len(zeros) <= (np.abs(values_db[readings]) < 3).sum():
        return values_db

    def is_zero(places: list[int], some: Ints) -> pd.DataFrame:
        return table.load(places, rows[some]).astype(object).map(lambda x: bool(_ZERO(str(x))))

    places = [n for n, name in enumerate(table.names[:100]) if not _LINK_ADAPTATION.fullmatch(name)]
    places = sorted({*places, own := table.names.index(column.name)})
    idle, busy = (is_zero(places, part[sample_of(len(part))]) for part in (zeros, readings))
    idle[own] = False
    by_chance = ((busy.sum() + 1) / (len(busy) + 2)) ** idle.sum()
    counters = busy.mean()[(idle.mean() >= 0.5) & (busy.mean() <= 0.2) & (by_chance < 0.05)]
    if counters.empty:
        return values_db
    place = counters.index[int(counters.argmin())]
    if not idle[place].all() and np.abs(values_db[readings]).min() < _OUTLIER_DB:
        zeros = zeros[is_zero([place], zeros)[place].to_numpy()]
    note = f"took 0 for no reading in {len(zeros):,} rows, since {table.names[place]} is 0 too"
    table.notes.append(f"{note}; if they are readings of 0 dB, give --missing none")
    return np.where(np.isin(np.arange(len(values_db)), zeros), np.nan, values_db)


def check_outliers(values_db: Floats, name: str) -> None:
    """Refuses a repeated value that may as well be a mark as a reading."""
    levels, counts = np.unique(values_db[~np.isnan(values_db)], return_counts=True)
    far_db = _OUTLIER_DB if len(levels) > 5 else 2 * _APART_DB  # a few levels may be far apart
    for end, nearest in [(0, 1), (-1, -2)] if len(levels) > 2 else []:
        if abs(levels[end] - levels[nearest]) >= far_db and counts[end] >= _OUTLIER_REPEATS:
            cause = f"{name} is {levels[end]:.7g} in {counts[end]:,} rows, far from the rest"
            remedy = f"give --missing {levels[end]:.7g} if that is no reading, or --missing none"
            raise InputError(f"{cause}; {remedy}")
