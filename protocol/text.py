"""Keeps text from files and peers inert wherever it is shown."""

import difflib
from collections.abc import Iterable


def printable(text: str) -> str:
    """Spell out control characters, so that the text cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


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
