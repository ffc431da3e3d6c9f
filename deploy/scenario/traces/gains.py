"""A column of channel gains in dB: its unit, and which of its values are readings."""

import re

import numpy as np

from deploy.scenario.traces.layout import plain
from deploy.scenario.traces.no_reading import (
    LARGEST_DB,
    is_placeholder,
    note_suspects,
    without_idle_zeros,
    without_placeholders,
)
from deploy.scenario.traces.numbers import Cells, parse_numbers
from deploy.scenario.traces.table import Table
from protocol.arrays import Floats, Ints
from protocol.errors import InputError

# ns-3's LTE model: the spectral efficiency of CQI 1 to 15 is log₂(1 + SINR / 5.53).
_CQI_EFFICIENCY = (
    0.15, 0.23, 0.38, 0.60, 0.88, 1.18, 1.48, 1.91, 2.41, 2.73, 3.32, 3.90, 4.52, 5.12, 5.55,
)  # fmt: skip
_CQI_GAP = 5.53
_UNIT_WORDS = {"dbm": "dbm", "db": "db", "linear": "lin|linear|mw|watts?", "cqi": "cqi"}
_NS3_COLUMNS = {"cellid", "imsi", "rnti"}


def read_gains(table: Table, rows: Ints, unit: str | None, missing: list[str]) -> Floats:
    """The first column in these rows, with NaN where a value is missing."""
    cells = table.columns[0].pick(rows)
    named = _named_unit(cells.name)
    written = [unit] if unit in ("db", "dbm") else [] if unit else ["db", "dbm"]
    values = parse_numbers(cells, written, missing)
    if unit is None:
        unit = _assume_unit(cells, values, named, table)
    elif named and (named == "linear") != (unit == "linear"):
        table.notes.append(f"took {cells.name} for {unit} as told, though its name says {named}")
    values = without_placeholders(values, unit, table.notes)
    if unit == "db" and not missing:
        values = without_idle_zeros(values, rows, table)
    note_suspects(values, unit, cells.name, table.notes)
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
        ~(np.abs(values) > LARGEST_DB), "beyond any real gain; check the unit, or give --missing"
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
    known = values[~np.isnan(values) & ~is_placeholder(values)]
    is_in_db = table.kind == "console" or cells.texts[0].strip().lower().endswith(("db", "dbm"))
    if is_in_db or not len(known) or known.min() < 0:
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
