"""Numbers as people write them: with decimal commas, a unit, or a word where one is missing."""

import contextlib
import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from deploy.scenario.traces.table import Column
from protocol.arrays import Floats

MISSING = {
    "", "-", "--", "---", "—", "–", "?", ".", "na", "n/a", "n.a.", "nan", "-nan", "null", "none",
    "nil", "missing", "unknown", "#n/a", "#na", "<na>", "\\n", "nat",
}  # fmt: skip
COMPLEX_ADVICE = "save its power gain, |h|², and give --unit linear"
# Stands for a formula in a workbook that has no result. It starts as a number does.
UNCALCULATED = "0 or no result"
# For each style, the mark before the decimals and the one between thousands.
_STYLES = {"point": ".,", "comma": ",."}
_SURELY_DECIMAL_POINT = re.compile(r"\.(?!\d{3}\b)|\b0\.|\d{4}\.")
# Each unit's name in a scenario, and how files spell it.
Units = Mapping[str, str]


def is_number(text: str) -> bool:
    return re.fullmatch(r"[-+−–]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", text) is not None


def is_word(text: str) -> bool:
    return re.match(r"\W*[^\W\d]", text) is not None and text.casefold() not in MISSING


def plain_kind(texts: list[str]) -> str:
    """numpy's letter for whole numbers, for short ones with a sure decimal point, or for text."""
    text = " ".join(texts)
    if not re.fullmatch(r"(-?(?!0\d)\d[\d.]{0,15} )+", text + " "):
        return "O"
    return "i" if "." not in text else "f" if _SURELY_DECIMAL_POINT.search(text) else "O"


def unit_in(name: str, units: Units) -> str | None:
    """The first unit that a name such as `sinrLinear` or `Time (ms)` spells."""
    name = re.sub(r"(?<=[kKM])B(?=/s|ps)", "bytes ", name)
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2}|[MUN]s$|[KM][Bb])|[\W_]+", " ", name).lower()
    return next((u for u in units if re.search(rf"\b(?:{units[u]})\b", words.strip())), None)


def parse_numbers(
    column: Column, units: Units, missing: Collection[str] = (), is_whole: bool = False
) -> tuple[Floats, str | None]:
    """The values, with NaN where one is missing, and the unit that the cells or the name give."""
    unit, cells = unit_in(column.name, units), column.cells
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(float, na_value=np.nan, copy=True), unit
    cells = cells if cells.dtype == object else cells.astype(object).fillna("").map(str)
    may_group = is_whole or column.decimal in ("comma", "unknown")
    if not may_group or "." not in (text := " ".join(cells)) or _SURELY_DECIMAL_POINT.search(text):
        with contextlib.suppress(ValueError):
            return cells.to_numpy().astype(float), unit

    codes, distinct = pd.factorize(cells)
    texts = pd.Series(distinct, dtype=object).str.strip(" \t\"'=")
    is_absent = texts.str.casefold().isin({*MISSING, *missing}).to_numpy()
    suffix = re.search(r"(?m)\d ?([^\W\d]+(/s)?)$", "\n".join(texts))
    if suffix and (written := unit_in(suffix[1], units)):
        unit, texts = written, texts.str.removesuffix(suffix[1])
    texts = texts.str.replace(r"[\s'’](?=\d{3}\b|$)", "", regex=True).str.replace("−", "-")
    readings = {style: _in_style(texts, *marks)[codes] for style, marks in _STYLES.items()}
    is_bad = {style: np.isnan(readings[style]) & ~is_absent[codes] for style in readings}
    if all(bad.any() for bad in is_bad.values()):
        row = int(min(is_bad.values(), key=np.count_nonzero).argmax())
        raise column.fault(row, _why_no_number(cells.iloc[row]))
    sound = {style: readings[style] for style in readings if not is_bad[style].any()}
    by_size = sorted(sound.values(), key=lambda values: float(np.nansum(np.abs(values))))
    small, large = by_size[0], by_size[-1]
    if column.decimal in sound or np.array_equal(small, large, equal_nan=True):
        return sound.get(column.decimal or "", small), unit
    if is_whole and texts[~is_absent].str.endswith((".000", ",000")).all():
        return small, unit  # which were only printed with three decimals
    if is_whole and np.nanmax(large) < 2**16:  # 1,500 is one packet, but tshark's 156,128 is two
        return large, unit
    if not (may_group or texts.str.contains(",").any()):
        return sound["point"], unit
    problem = "whose mark may stand before decimals, between thousands or between two values"
    row = int((np.abs(large) > np.abs(small)).argmax())
    raise column.fault(row, f"{problem}; give --decimal point or --decimal comma")


def _in_style(texts: "pd.Series[str]", decimal: str, thousands: str) -> Floats:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|\d*"
    number = rf"[-+]?(?=[{decimal}]?\d)(?:{whole})(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?"
    texts = texts.where(texts.str.fullmatch(number), "nan")
    return texts.str.replace(thousands, "").str.replace(decimal, ".").to_numpy().astype(float)


def _why_no_number(text: str) -> str:
    if text == UNCALCULATED:
        return "a formula that no spreadsheet has calculated; recalculate it in one, and save it"
    if re.search(r"\d[ij]\)?\s*$", text):
        return f"a complex number; {COMPLEX_ADVICE}"
    if sum(map(is_number, re.split(r"[\s;|\[\]]+|, ", text))) > 1:
        return "which is a whole series in one cell; save one row for each value"
    return "not a number like the others; mend it, or in a channel's gains name it with --missing"
