"""The lines of a table, with what separates their cells."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from deploy.scenario.traces.layout import SEPARATOR_NAMES, cells_of, find_separator, is_comment
from deploy.scenario.traces.numbers import is_missing, looks_complex, looks_numeric
from protocol.errors import InputError

# The header must be within this many lines of the top.
HEAD_LINES = 1_000
# The layout is judged by this many lines.
SAMPLE_LINES = 200
# MATLAB prints a complex number as "0.2 - 0.3i", which spaces must not cut into three cells.
_SPACED_COMPLEX = re.compile(r"(?<=\d) ([-+]) +(?=[\d.]+(e[-+]?\d+)?[ij]\b)")


@dataclass(frozen=True)
class Text:
    lines: Sequence[str]
    sample: list[str]  # lines of data, for the most part
    separator: str

    def split(self, line: str) -> list[str]:
        return cells_of(line, self.separator)

    def usual_width(self) -> int:
        return Counter(len(self.split(line)) for line in self.sample).most_common(1)[0][0]


def with_separator(lines: Sequence[str], decimal: str | None, known: str | None) -> Text:
    """The separator that a first line such as `sep=;` declares, or the known one, or a guess."""
    if any(map(_SPACED_COMPLEX.search, lines[: HEAD_LINES + SAMPLE_LINES])):
        lines = [_SPACED_COMPLEX.sub(r"\1", line) for line in lines]
    top = lines[: HEAD_LINES + SAMPLE_LINES]
    filled = [line for line in top if not is_blank(line) and not is_comment(line)]
    if not filled:
        raise InputError("there are no rows in it; name a file with data")
    sample = filled[len(filled) // 3 :][-SAMPLE_LINES:]  # titles are in the first third
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    if declared and declared[1] in SEPARATOR_NAMES:
        return Text(lines, sample, declared[1])
    return Text(lines, sample, known or find_separator(sample, decimal))


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"')


def is_value(cell: str) -> bool:
    """Whether it is a number, or stands where one is missing."""
    return looks_numeric(cell) or is_missing(cell) or looks_complex(cell)
