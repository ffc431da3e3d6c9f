"""Turns the bytes that a terminal sends into keys, and tells them from pasted or earlier text."""

import codecs
import math
import re
from typing import NamedTuple

_NAMES = {"\r": "Enter", "\n": "Enter", "\t": "Tab", " ": "Space", "\x1b": "Esc"}
_NAMES |= dict.fromkeys("\x7f\x08", "Backspace")
# By what follows ESC [ or ESC O.
_SEQUENCES = {"A": "Up", "B": "Down", "C": "Right", "D": "Left", "Z": "Shift-Tab", "M": "Enter"}
_SEQUENCES |= {"5~": "PgUp", "6~": "PgDn"}
_SEQUENCES |= dict.fromkeys(("H", "1~", "7~"), "Home") | dict.fromkeys(("F", "4~", "8~"), "End")
# The Linux console sends F1 to F5 as ESC [ [ and a letter.
_KEY = re.compile(r"\x1b(?:\[\[|\[|O)(?P<sequence>[ -?]*[@-~])|(?P<other>.)", re.DOTALL)
_UNFINISHED = re.compile(r"\x1b(?:(?:\[\[|\[|O)[ -?]{0,16})?\Z")

# In xterm's bracketed paste mode, a terminal puts pasted text between two marks.
BRACKETED_PASTE_ON, BRACKETED_PASTE_OFF = "\x1b[?2004h", "\x1b[?2004l"
_PASTE_START, _PASTE_END = "\x1b[200~", "\x1b[201~"
# After this much silence, a paste is over even without its end mark.
_PASTE_TIMEOUT_S = 2.0
# Typing that began before the dashboard was shown ends with a pause, or after the longer time.
_TYPING_PAUSE_S, _MAX_TYPE_AHEAD_S = 0.7, 5.0


class Paste(NamedTuple):
    text: str  # printable, with a space for each tab or line break


class KeyReader:
    """A printable key is its own name. A sequence that is not known is dropped whole."""

    def __init__(self, encoding: str) -> None:
        self._decoder = codecs.getincrementaldecoder(encoding)("ignore")
        self._rest = ""
        self._paste_ends_at = -math.inf

    @property
    def is_unfinished(self) -> bool:
        return bool(self._rest)

    def feed(self, burst: bytes, now: float) -> list[str] | Paste:
        """A burst is all that came without a gap. Nobody types a word that fast, so a word in one
        burst is a paste, even if the terminal does not mark it.

        An empty burst means that a wait has brought nothing. An ESC before it was the Esc key.
        """
        text, self._rest = self._rest + self._decoder.decode(burst), ""
        if burst and (unfinished := _UNFINISHED.search(text)):
            text, self._rest = text[: unfinished.start()], unfinished[0]
        if not text:
            return []
        matches = list(_KEY.finditer(text))
        characters = "".join(filter(_is_text, (match["other"] or "" for match in matches)))
        is_marked = now < self._paste_ends_at or _PASTE_START in text
        if is_marked:
            has_ended = text.rfind(_PASTE_END) > text.rfind(_PASTE_START)
            self._paste_ends_at = now if has_ended else now + _PASTE_TIMEOUT_S
        if is_marked or _is_word(characters):
            return Paste(re.sub(r"\s", " ", characters))
        return [name for match in matches if (name := _name(match))]


class TypeAhead:
    """Recognises what was typed for the shell, before the user could see the dashboard."""

    def __init__(self) -> None:
        self._typed_at = self._hidden_at = -math.inf

    def includes(self, has_input: bool, is_shown: bool, now: float) -> bool:
        """Call it after each read. Gives whether that read's input is type-ahead."""
        if not is_shown:
            self._hidden_at = now
        goes_on = now < min(self._typed_at + _TYPING_PAUSE_S, self._hidden_at + _MAX_TYPE_AHEAD_S)
        is_ahead = not is_shown or goes_on
        if is_ahead and has_input:
            self._typed_at = now
        return is_ahead


def _is_word(characters: str) -> bool:
    """A held key is none. Nor are two keys such as `3n`, which a slow link may bring together."""
    different = set(filter(str.isprintable, characters))
    return len(different) > 2 or sum(map(str.isalpha, different)) > 1


def _is_text(character: str) -> bool:
    return character.isprintable() or character.isspace()


def _name(match: re.Match[str]) -> str | None:
    if (key := match["other"]) is None:
        return None if match[0].startswith("\x1b[[") else _SEQUENCES.get(match["sequence"])
    return _NAMES.get(key) or (key if key.isprintable() else None)
