"""Writes numbers plainly, and keeps text from files and peers inert wherever it is shown."""

import difflib
import math
from collections.abc import Iterable

# Outside this range, the zeros of a plain number are too many to count.
_MIN_PLAIN, _MAX_PLAIN = 1e-9, 1e13


def printable(text: str) -> str:
    """Spell out control characters, so that the text cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def plain(value: float | None, digits: int = 3, has_zeros: bool = False) -> str:
    """To so many significant digits or to a whole number, with no exponent. None is a dash."""
    if value is None or math.isnan(value):
        return "-"
    if not _MIN_PLAIN <= abs(value) < _MAX_PLAIN:
        return f"{value + 0:.{digits}g}"
    decimals = max(digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}")))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals and not has_zeros else text


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a word that is not one of the choices."""
    known = list(choices)
    close = difflib.get_close_matches(word, known, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return "choose from " + ", ".join(known) if known else "remove it"


def id_ranges(ids: Iterable[int]) -> str:
    """Write 0, 1, 2, 5 as "0-2, 5"."""
    runs: list[list[int]] = []
    for number in sorted(ids):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    shown = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in runs[:12])
    return shown + (", ..." if len(runs) > 12 else "")


def as_argument(path: str) -> str:
    """The path in a form that no command takes for an option."""
    return f"./{path}" if path.startswith("-") else path
