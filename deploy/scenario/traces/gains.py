"""A column of channel gains in dB: its unit, and the placeholders that loggers put in it."""

import re

import numpy as np

from deploy.scenario.traces.layout import plain
from deploy.scenario.traces.numbers import Cells, parse_numbers
from deploy.scenario.traces.table import Table
from protocol.arrays import Floats
from protocol.errors import InputError

# ns-3's LTE model: the spectral efficiency of CQI 1 to 15 is log₂(1 + SINR / 5.53).
_CQI_EFFICIENCY = (
    0.15, 0.23, 0.38, 0.60, 0.88, 1.18, 1.48, 1.91, 2.41, 2.73, 3.32, 3.90, 4.52, 5.12, 5.55,
)  # fmt: skip
_CQI_GAP = 5.53
_LARGEST_DB = 300
_LIMITS = [2.0**bits - below for bits in (7, 8, 15, 16, 31, 32, 63, 64) for below in (0, 1)]
_LARGEST_FLOATS = (float(np.finfo("f4").max), float(np.finfo("f8").max))
# What loggers write for "no reading", with either sign.
_PLACEHOLDERS = (*_LIMITS, *_LARGEST_FLOATS, 99, 99.9, 200, 999, 9_999, 99_999)
# A value that could also be a reading is a placeholder only if no other is this near.
_APART_DB = 25
_UNIT_WORDS = {"dbm": "dbm", "db": "db", "linear": "lin|linear|mw|watts?", "cqi": "cqi"}
_NS3_COLUMNS = {"cellid", "imsi", "rnti"}


def read_gains(cells: Cells, unit: str | None, missing: list[str], table: Table) -> Floats:
    """NaN where a value is missing."""
    named = _named_unit(cells.name)
    written = [unit] if unit in ("db", "dbm") else [] if unit else ["db", "dbm"]
    values = parse_numbers(cells, written, missing)
    if unit is None:
        unit = _assume_unit(cells, values, named, table)
    elif named and (named == "linear") != (unit == "linear"):
        table.notes.append(f"took {cells.name} for {unit} as told, though its name says {named}")
    values = _without_placeholders(values, unit, cells.name, table.notes)
    if unit == "linear":
        cells.require(~(values <= 0), "not a linear gain; check the unit, or give --missing")
        values = 10 * np.log10(values)
    elif unit == "cqi":
        cells.require(
            ~((values < 0) | (values > 15)), "not a CQI; check the unit, or give --missing"
        )
        if below := int((values < 1).sum()):
            table.notes.append(
                f"counted {below:,} CQIs below 1, which mean out of range, as missing"
            )
        efficiency = np.interp(values, np.arange(1, 16), _CQI_EFFICIENCY)
        values = np.where(values >= 1, 10 * np.log10(_CQI_GAP * (2**efficiency - 1)), np.nan)
    cells.require(
        ~(np.abs(values) > _LARGEST_DB), "beyond any real gain; check the unit, or give --missing"
    )
    return values


def _named_unit(name: str) -> str | None:
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})|[\W_]", " ", name).lower()
    return next(
        (u for u, w in _UNIT_WORDS.items() if re.search(rf"\b({w})\b|{u}\s*$", words)), None
    )


def _assume_unit(cells: Cells, values: Floats, named: str | None, table: Table) -> str:
    if named:
        if named != "db":
            table.notes.append(f"took {cells.name} for {named}, as its name says; --unit overrides")
        return named
    known = values[~np.isnan(values) & ~_is_placeholder(values)]
    if not len(known) or known.min() < 0:
        return "dbm" if re.search("rsrp|rssi", cells.name, re.IGNORECASE) else "db"
    if (
        known.min() > 0
        and plain(cells.name) in ("sinr", "rsrp")
        and {*map(plain, table.header)} > _NS3_COLUMNS
    ):
        table.notes.append(f"took {cells.name} for linear, as ns-3 writes it; --unit overrides")
        return "linear"
    # Linear gains are never negative, and most lie far below their mean.
    skewed = known.mean() > 1.3 * np.median(known) > 0
    if 0 < known.max() < 1e-3 or (skewed and known.max() > 70 and known.min() > 0):
        raise InputError(
            f"{cells.name} runs from {known.min():.3g} to {known.max():.3g}, which looks linear "
            "and not like dB; give --unit linear or --unit db"
        )
    if skewed or 0 < known.max() <= 1:
        table.notes.append(f"took {cells.name} for dB, but it may be linear; --unit settles that")
    return "db"


def _is_placeholder(values: Floats) -> np.ndarray:
    sizes = np.abs(values)
    # Large ones are often written with six digits.
    near = [np.abs(sizes - mark) <= (1e-5 * mark if mark > 1e9 else 0) for mark in _PLACEHOLDERS]
    found: np.ndarray = np.any(near, axis=0)
    return found


def _without_placeholders(values: Floats, unit: str, name: str, notes: list[str]) -> Floats:
    suspect = _is_placeholder(values) | (values == 0) & (unit == "dbm")
    rest = values[~suspect & ~np.isnan(values)]
    for value in np.unique(values[suspect]).tolist():
        if not _may_be_reading(value, rest, unit):
            count = int((values == value).sum())
            notes.append(f"took {value:.12g} for a logger's mark of no reading, in {count:,} rows")
            values = np.where(values == value, np.nan, values)
    zeros, others = int((rest == 0).sum()), np.abs(rest[rest != 0])
    if (
        unit == "db"
        and zeros > 5
        and len(others)
        and zeros > 10 * (others < 3).sum()
        and np.median(others) > 10
    ):
        notes.append(
            f"took {zeros:,} zeros in {name} for 0 dB, far from the other values; "
            "if they mean no reading, give --missing 0"
        )
    return values


def _may_be_reading(value: float, rest: Floats, unit: str) -> bool:
    if unit == "linear":
        return value > 0 and (value < 1e4 or bool((rest > value / 10).any()))
    if unit == "cqi" or abs(value) > _LARGEST_DB:
        return False
    return bool((np.abs(rest - value) < _APART_DB).any()) if len(rest) else value != 0
