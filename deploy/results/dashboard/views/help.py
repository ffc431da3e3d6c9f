"""The page that `?` shows."""

from deploy.results.dashboard.lines import Column, Line, rule, table, text, wrapped
from deploy.results.dashboard.styles import BOLD, DIM

KEYS = {
    "1-5 Tab Shift-Tab": "choose a view",
    "Space": "pause the cell, or resume it",
    "n": "pause it, or run one more slot",
    "+ -": "run faster, or slower",
    "L l": "raise or lower the group's load",
    "C c": "raise or lower its channel's gain",
    "U u T t": "add or remove one UE, or ten",
    "z": "chart the whole run, or the latest",
    "↑ ↓ k j": "choose a group or a UE, or scroll",
    "PgUp PgDn Home End": "the same, in longer steps",
    "Enter Esc d": "open a UE; back; hide its decision",
    "s S r": "sort by next or previous; reverse",
    "/": "filter by id, group or status",
    "?": "show this page, or hide it",
    "q": "end the run, or just stop watching",
}


def help_lines(notes: list[str], width: int, height: int) -> list[Line]:
    """The notes are what the launcher has printed, which the dashboard hides."""
    keys = Column("", [text(keys, BOLD) for keys in KEYS], is_text=True)
    _, *rows = table([keys, Column("", list(KEYS.values()), is_text=True)], width)
    lines = [rule("Keys", width), *rows]
    shown: list[Line] = []
    for note in reversed(notes):
        words = wrapped(note, width, DIM)
        if len(lines) + len(shown) + len(words) + 2 <= height:
            shown[:0] = words
    return [*lines, [], rule("Notes", width), *shown] if shown else lines
