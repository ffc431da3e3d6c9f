"""Numbers as people write them, with decimal commas, separators, units and gaps."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from protocol.arrays import Floats, Ints
from protocol.errors import InputError

_MISSING = {
    "", "-", "--", "---", "—", "–", "?", ".", "na", "n/a", "n.a.", "nan", "-nan", "null", "none",
    "nil", "missing", "unknown", "#n/a", "#na", "<na>", "\\n", "nat",
}  # fmt: skip
_MARKS: dict[str | None, str] = {"point": ".", "comma": ","}
_MEND = "mend it, or in a channel's gains name it with --missing"
COMPLEX_ADVICE = "save its power gain, |h|², and give the unit linear"
_NUMBER = re.compile(r"[-+]?(\d[\d.,]*\d|\d\.?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_COMPLEX = re.compile(
    r"\(?([-+]?[\d.]+(e[-+]?\d+)? *[-+] *|[-+]?)[\d.]+(e[-+]?\d+)?[ij]\)?", re.IGNORECASE
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_GROUPING_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(\D|$))")


@dataclass(frozen=True)
class Cells:
    """One column as text, with the line or row that each cell stands on."""

    name: str
    texts: Sequence[str]
    lines: Sequence[int]
    noun: str = "line"
    # "point" or "comma", if the user has said which marks decimals.
    decimal: str | None = None

    def pick(self, rows: Ints) -> "Cells":
        if len(rows) == len(self.texts):
            return self
        chosen = rows.tolist()
        return replace(
            self, texts=[self.texts[n] for n in chosen], lines=[self.lines[n] for n in chosen]
        )

    def fault(self, row: int, problem: str) -> InputError:
        place, text = f"{self.noun} {self.lines[row]}", self.texts[row].strip()[:40]
        return InputError(f"{place}: {self.name} is {text!r}, {problem}")

    def require(self, good: NDArray[np.bool_], problem: str) -> None:
        if not good.all():
            raise self.fault(int(good.argmin()), problem)


def _bare(text: str) -> str:
    text = text.strip().removeprefix("=").strip("\"'").strip()
    return text if text.isascii() else re.sub(r"^[−–](?=.)", "-", text)


def is_missing(text: str) -> bool:
    return _bare(text).casefold() in _MISSING


def looks_numeric(text: str) -> bool:
    return _NUMBER.fullmatch(_bare(text)) is not None


def looks_complex(text: str) -> bool:
    return _COMPLEX.fullmatch(_bare(text)) is not None


def _decimal_mark(text: str) -> str | None:
    """The mark that this number's spelling proves, if any."""
    if "," in text and "." in text:
        return "," if text.rfind(",") > text.rfind(".") else "."
    for mark, other in (",.", ".,"):
        if mark in text:
            if not _GROUPED[mark].fullmatch(text):
                return mark
            return other if text.count(mark) > 1 else None
    return None


def parse_numbers(
    cells: Cells, units: Iterable[str] = (), missing: Iterable[str] = (), whole: bool = False
) -> Floats:
    """NaN where a value is missing. `units` may follow a number. `whole` numbers have no fraction,
    so that in them 1,500 is fifteen hundred."""
    absent = {_bare(word).casefold() for word in missing}
    try:
        if (whole or cells.decimal == "comma") and any("." in text for text in cells.texts):
            raise ValueError
        values = np.fromiter(map(float, cells.texts), float, len(cells.texts))
    except ValueError:
        values = _parse_slowly(cells, tuple(units), absent, whole)
    for word in absent:
        if _NUMBER.fullmatch(word) or word.lstrip("+-") in ("inf", "infinity"):
            values[values == _plain_float(word.replace(",", "."))] = np.nan
    cells.require(~np.isinf(values), f"which is not finite; {_MEND}")
    return values


def _plain_float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _parse_slowly(cells: Cells, units: tuple[str, ...], absent: set[str], whole: bool) -> Floats:
    def fault(text: str, problem: str) -> InputError:
        return cells.fault(cells.texts.index(text), problem)

    unit = re.compile(rf"(?<=\d)\s*({'|'.join(units)})$", re.IGNORECASE)
    known: dict[str, float] = {}
    spelt: dict[str, str] = {}
    proofs: dict[str, str] = {}
    for text in dict.fromkeys(cells.texts):
        bare = _bare(text)
        if bare.casefold() in _MISSING or bare.casefold() in absent:
            known[text] = np.nan
            continue
        if not _NUMBER.fullmatch(bare):
            if looks_complex(bare):
                raise fault(text, f"a complex number; {COMPLEX_ADVICE}")
            bare = _GROUPING_SPACE.sub("", unit.sub("", bare))
            if not _NUMBER.fullmatch(bare):
                raise fault(text, f"not a number; {_MEND}")
        spelt[text] = bare
        if mark := _decimal_mark(bare):
            proofs.setdefault(mark, text)
    # Whole numbers that all end in .000 were only printed with three decimals.
    grouped = whole and not all(bare.endswith((".000", ",000")) for bare in spelt.values())
    for text, bare in spelt.items():
        mark = _decimal_mark(bare) or (next(iter(proofs)) if len(proofs) == 1 else None)
        mark = _MARKS.get(cells.decimal) or mark
        if mark is None and grouped:
            bare, mark = re.sub("[.,]", "", bare), "."
        elif mark is None and "," in bare and not whole:
            raise fault(text, "where the comma may mark decimals or thousands; give --decimal")
        elif mark is None:
            mark = "," if "," in bare else "."
        integer, _, fraction = bare.partition(mark)
        other = "," if mark == "." else "."
        if other in integer and _GROUPED[other].fullmatch(integer):
            integer = integer.replace(other, "")
        known[text] = _plain_float(f"{integer}.{fraction}" if fraction else integer)
        if np.isnan(known[text]):
            raise fault(text, "not a number; mend it")
    return np.fromiter(map(known.__getitem__, cells.texts), float, len(cells.texts))
