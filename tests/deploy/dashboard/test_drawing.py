"""The chart and the reader of keys."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from deploy.results.dashboard.canvas import Curve
from deploy.results.dashboard.chart import Chart
from deploy.results.dashboard.keys import KeyReader, Paste, TypeAhead
from deploy.results.dashboard.styles import BOLD


def drawn(chart, width, height):
    return ["".join(segment.text for segment in line) for line in chart.lines(width, height)]


def test_a_chart_has_its_points_beside_their_labels():
    curves = [Curve("", [(0, 0), (50, None), (100, 40)], BOLD), Curve("", [(0, 24)], BOLD, True)]
    assert drawn(Chart("T", curves, (0, 100), marks=[(50, "change")]), 26, 8) == [
        "T ────────────────────────",
        "  40┤          ┊         ⠠",
        "  30┤          ┊          ",
        "  24┤⠉ ⠉ ⠉ ⠉ ⠉ ⠉ ⠉ ⠉ ⠉ ⠉ ⠉",
        "  10┤          ┊          ",
        "   0┤⠄         ┊          ",
        "    └┬─────────▲─────────┬",
        "slot 0        50       100",
    ]


_values = st.floats(-1e12, 1e12, allow_subnormal=False) | st.sampled_from([None, 0.0, 1e-300])


@given(st.lists(_values | st.floats(), max_size=6), st.integers(5, 40), st.booleans())
def test_the_highest_point_is_between_the_labels_around_it(values, height, from_zero):
    curve = Curve("", list(enumerate(values)), BOLD)
    lines = drawn(Chart("T", [curve], (0, 6), from_zero=from_zero), 60, height)[1:-2]
    rows = [n for n, line in enumerate(lines) if any("⠁" <= sign <= "⣿" for sign in line)]
    known = [value for value in values if value is not None and abs(value) < 1e100]
    assert bool(rows) == bool(known)
    for number, line in enumerate(lines if known else []):
        if "┤" in line and number != rows[0]:
            label = float(line.partition("┤")[0].replace(",", ""))
            assert (label > max(known)) == (number < rows[0])


KEYS = {
    b"q": "q", b" ": "Space", b"\r": "Enter", b"\x1b[A": "Up", b"\x1bOB": "Down",
    b"\x1b[6~": "PgDn", b"\x1b[Z": "Shift-Tab", "é".encode(): "é", b"\x7f": "Backspace",
    b"\x1b[15~": None, b"\x1b[1;5C": None, b"\x1bOQ": None, b"\x1b[[C": None, b"\x01": None,
}  # fmt: skip


def read(*bursts):
    reader = KeyReader("utf-8")
    return [reader.feed(burst, 0.1 * number) for number, burst in enumerate(bursts)]


@given(st.lists(st.sampled_from(list(KEYS)), max_size=8), st.integers(1, 5))
def test_keys_are_read_however_their_bytes_are_split(keys, size):
    bursts = [key[n : n + size] for key in keys for n in range(0, len(key), size)]
    names = [name for names in read(*bursts) for name in names]
    assert names == [KEYS[key] for key in keys if KEYS[key]]


def test_an_escape_that_nothing_follows_is_the_key():
    assert read(b"\x1b", b"") == [[], ["Esc"]]


@pytest.mark.parametrize(
    ("bursts", "expected"),
    [
        ([b"cd runs\n", b"q"], [Paste("cd runs "), ["q"]]),
        ([b"\x1b[200~q\x1b[201~", b"q"], [Paste("q"), ["q"]]),
        ([b"\x1b[200~c", b"l", b"\x1b[20", b"1~", b"q"], [*map(Paste, "cl"), [], Paste(""), ["q"]]),
        ([b"ls", b"1 + 2", b"3n"], [Paste("ls"), Paste("1 + 2"), ["3", "n"]]),
        ([b"nnn", b"2\x1b[B\r"], [["n"] * 3, ["2", "Down", "Enter"]]),
    ],
)
def test_a_paste_is_told_from_keys_with_or_without_its_marks(bursts, expected):
    assert read(*bursts) == expected


def test_a_paste_without_its_end_mark_does_not_lock_the_keys():
    reader = KeyReader("utf-8")
    assert (reader.feed(b"\x1b[200~c", 0), reader.feed(b"q", 3)) == (Paste("c"), ["q"])


def test_typing_that_began_before_the_first_frame_ends_with_a_pause_or_a_limit():
    def ahead(*times):
        typing = TypeAhead()
        return [typing.includes(True, is_shown=now > 1, now=now) for now in times]

    assert ahead(0.9, 1.2, 1.5, 3, 3.1) == [True, True, True, False, False]
    assert ahead(1.1, 1.2) == [False, False]
    assert not ahead(*(n / 2 for n in range(20)))[-1]
