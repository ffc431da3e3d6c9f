"""Turns the bytes that a terminal sends into the names of keys."""

import codecs
import re

_NAMES = {"\r": "Enter", "\n": "Enter", "\t": "Tab", " ": "Space", "\x1b": "Esc"}
_NAMES |= dict.fromkeys("\x7f\x08", "Backspace")
# By what follows ESC [ or ESC O.
_SEQUENCES = {"A": "Up", "B": "Down", "C": "Right", "D": "Left", "Z": "Shift-Tab", "M": "Enter"}
_SEQUENCES |= {"5~": "PgUp", "6~": "PgDn"}
_SEQUENCES |= dict.fromkeys(("H", "1~", "7~"), "Home") | dict.fromkeys(("F", "4~", "8~"), "End")
# The Linux console sends F1 to F5 as ESC [ [ and a letter.
_KEY = re.compile(r"\x1b(?:\[\[|\[|O)(?P<sequence>[ -?]*[@-~])|(?P<other>.)", re.DOTALL)
_UNFINISHED = re.compile(r"\x1b(?:(?:\[\[|\[|O)[ -?]{0,16})?\Z")


class KeyReader:
    """A printable key is its own name. A sequence that is not known is dropped whole."""

    def __init__(self, encoding: str) -> None:
        self._decoder = codecs.getincrementaldecoder(encoding)("ignore")
        self._rest = ""

    @property
    def is_unfinished(self) -> bool:
        return bool(self._rest)

    def feed(self, data: bytes) -> list[str]:
        """No data means that a wait has brought none. An ESC before it was then the Esc key."""
        text, self._rest = self._rest + self._decoder.decode(data), ""
        if data and (unfinished := _UNFINISHED.search(text)):
            text, self._rest = text[: unfinished.start()], unfinished[0]
        return [name for match in _KEY.finditer(text) if (name := _name(match))]


def _name(match: re.Match[str]) -> str | None:
    if (key := match["other"]) is None:
        return None if match[0].startswith("\x1b[[") else _SEQUENCES.get(match["sequence"])
    return _NAMES.get(key) or (key if key.isprintable() else None)
