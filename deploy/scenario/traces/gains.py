"""A column of channel gains in dB: its unit, and which of its values are readings."""

import contextlib

import numpy as np

from deploy.scenario.traces import no_reading
from deploy.scenario.traces.numbers import parse_numbers, unit_in
from deploy.scenario.traces.table import Column, plain
from protocol.arrays import Floats, Ints
from protocol.errors import InputError
from protocol.models import ChannelTrace
from protocol.radio import gain_for_rate_db
from protocol.scenario import CellSettings

# ns-3's LTE model: the spectral efficiency of CQI 1 to 15 is log₂(1 + SINR / 5.53).
_CQI_EFFICIENCY = (
    0.15, 0.23, 0.38, 0.60, 0.88, 1.18, 1.48, 1.91, 2.41, 2.73, 3.32, 3.90, 4.52, 5.12, 5.55,
)  # fmt: skip
_CQI_GAP = 5.53
_BITS_PER_S = {"mbps": 1e6, "kbps": 1e3, "bps": 1.0}
_OUTAGE_BITS_PER_S = 1e3  # stands for a rate of 0, which has no gain in dB
_CHECK = "check --unit, or give --missing"
GAIN_UNITS = {
    "loss": r"\w*loss(db)?|pl|pldb|atten(uation)?",
    **{f"{p}bps": rf"\w*{p}bps|{p}b(its?)?( s|ps)?" for p in "mk"},
    "bps": "bps|bits? s",
    "dbm": r"\w*dbm",
    "db": r"\w*db",
    "linear": r"lin|\w*linear|mw|watts?",
    "cqi": r"\w*cqi",
    "other": r"\w*(throughput|goodput|rate(?! \d))|thr?p|tput|mcs|bler|\w*bytes|asu",
}
RECEIVED_POWER = {"dbm": r"\w*(rsrp|rssi|rscp|rxlev|rxpower|dbm)\w*|rss|rx (power|level)|mw|watts?"}


def read_gains(
    column: Column, rows: Ints, spec: ChannelTrace, cell: CellSettings
) -> tuple[Floats, str]:
    """The gains in these rows, with NaN where one is missing, and the unit that they had."""
    column, notes, told = column.pick(rows), column.table.notes, spec.unit
    missing = [plain(str(word)) for word in np.atleast_1d(np.array(spec.missing, object))]
    values, named = parse_numbers(column, GAIN_UNITS, missing)
    for word in missing:
        with contextlib.suppress(ValueError):
            values[no_reading.equals(values, float(word.replace(",", ".")))] = np.nan
    unit = told or (named if named and named != "other" else _unit_by_values(column, values, named))
    if named and unit != (named if told else "db"):
        notes.append(f"took {column.name} for {unit}, {'as told' if told else 'as its name says'}")
    values = no_reading.without_marks(values, unit, notes)
    if unit == "db" and not missing:
        values = no_reading.without_idle_zeros(values, rows, column)
    if unit in ("db", "dbm", "loss") and "none" not in missing:
        no_reading.check_outliers(values, column.name)
    if len(known := values[~np.isnan(values)]) > 2 and known.min() == known.max():
        notes.append(f"{column.name} is constant; check that the tool measures it")
    if unit == "loss":
        column.require(~(values < 0), f"not a path loss, which is positive; {_CHECK}")
        values = -values
    elif unit == "linear":
        column.require(~(values <= 0), f"not a linear gain; {_CHECK}")
        values = 10 * np.log10(values)
    elif unit == "cqi":
        column.require(~((values < 0) | (values > 15)), f"not a CQI; {_CHECK}")
        efficiency = np.interp(values, np.arange(1, 16), _CQI_EFFICIENCY)
        values = np.where(values >= 1, 10 * np.log10(_CQI_GAP * (2**efficiency - 1)), np.nan)
    elif unit in _BITS_PER_S:
        column.require(~(values < 0), f"not a rate; {_CHECK}")
        values = gain_for_rate_db(np.maximum(values * _BITS_PER_S[unit], _OUTAGE_BITS_PER_S), cell)
    column.require(~(np.abs(values) > no_reading.MAX_DB), f"beyond any real gain; {_CHECK}")
    return values, unit


def _unit_by_values(column: Column, values: Floats, named: str | None) -> str:
    table, name = column.table, plain(column.name)
    if named or unit_in(table.title, GAIN_UNITS) not in (None, "db"):
        cause = f"{column.name if named else table.title!r:.60} suggests another unit than dB"
        raise InputError(f"{cause}; give --unit db, or else dbm, loss, linear, cqi, mbps or kbps")
    known = values[~np.isnan(values) & ~no_reading.is_mark(values)]
    low, middle, high = np.quantile(known, [0, 0.5, 1], method="lower") if len(known) else (0, 0, 0)
    is_of_ns3 = {*map(plain, table.names)} > {"cellid", "imsi", "rnti"}
    if is_of_ns3 and low > 0 and name in ("sinr", "rsrp"):
        table.notes.append(f"took {column.name} for linear, as ns-3 writes it; --unit overrides")
        return "linear"
    # Linear gains are never negative, and most lie far below their mean.
    is_skewed = low > 0 and known.mean() > 1.3 * middle
    is_fading = is_skewed and (high > 70 or (len(known) >= 30 and low < middle / 7))
    if "console" not in table.layout and low >= 0 and (is_fading or 0 < high < 1):
        cause = f"{column.name} runs from {low:.3g} to {high:.3g}, which looks linear"
        raise InputError(f"{cause}; give --unit linear or --unit db")
    unit = "dbm" if middle < -50 or (low < 0 and unit_in(name, RECEIVED_POWER)) else "db"
    if not unit_in(column.name, {"db": r"\w*(sn?i?n?r|gain)\w*|pu[sc]ch"}):
        table.notes.append(f"took {column.name} for {unit}; if that is wrong, give --unit")
    return unit
