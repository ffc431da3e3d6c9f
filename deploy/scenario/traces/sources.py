"""Notices when the rows of a trace are those of several UEs, cells or antennas."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from deploy.scenario.traces.layout import plain
from deploy.scenario.traces.numbers import Cells, is_missing
from deploy.scenario.traces.table import Table, is_identity, sample_of
from protocol.arrays import Floats, Ints

# Unlike an RNTI or an address, these stay with a UE.
_LASTING = ("imsi", "imei", "supi")
# Link adaptation follows the gain, so these columns split the rows of one source by level too.
LINK_ADAPTATION = re.compile(
    r"(.*[\W_])?(w?b?cqi|mcs|mod|modulation|qam|rank|ri|layers|crc|n?ack|bler|tbs)([\W_\d].*)?",
    re.IGNORECASE,
)
_MAX_SOURCES, _MIN_ROWS_EACH = 64, 3
# Sources that are interleaved have no more rows on end than this, on average.
_LONGEST_TURN_ROWS = 20
# Levels differ if they are so many dB apart, and so many standard errors.
_APART_DB, _APART_ERRORS = 3, 5
# Cutting one range of gains into bins leaves their means at most √12 standard deviations apart.
_GAP_DEVIATIONS = 4


class _Series(NamedTuple):
    label: str
    values_db: Floats


def note_interleaved(
    table: Table, rows: Ints, values_db: Floats, show: Callable[[float], str]
) -> str | None:
    """A note, if a column with few values splits the rows into series at different levels.

    `rows` are in order of time. `show` writes a level in the unit of the trace.
    """
    chosen = sample_of(len(rows))
    sample, values_db = rows[chosen].tolist(), values_db[chosen]
    found = []
    for name, texts_in in table.others.items():
        if LINK_ADAPTATION.fullmatch(name):
            continue
        labels = np.array([text.strip()[:100] for text in texts_in(sample)])
        series = _split(labels, values_db)
        is_split = series and _are_interleaved(labels) and _levels_differ(series)
        if is_split and (_take_turns(labels) or not _follow_the_level(series)):
            found.append((name, series))
    if not found:
        return None
    # Of several such columns, the likeliest to name the sources.
    name, series = min(
        found, key=lambda f: (not is_identity(f[0]), _follow_the_level(f[1]), len(f[1]))
    )
    levels = [f"{one.label[:40]!r} (about {show(one.values_db.mean())})" for one in series[:5]]
    return (
        f"merged {len(series)} interleaved series at different levels into one, where {name} is "
        f"{', '.join(levels)}{' or another' if len(series) > 5 else ''}; if they are different "
        f"sources, give --where {shlex.quote(f'{name}={series[0].label}')}"
    )


def _split(labels: np.ndarray, values_db: Floats) -> list[_Series]:
    """The series of each label that is not rare, or none if there are too many or just one."""
    counts = Counter(labels.tolist())
    if len(counts) > min(_MAX_SOURCES, len(labels) / _MIN_ROWS_EACH):
        return []
    least = max(_MIN_ROWS_EACH, len(labels) / len(counts) / 20)
    usual = [label for label, count in counts.items() if count >= least and not is_missing(label)]
    series = [_Series(label, values_db[labels == label]) for label in usual]
    return series if len(series) > 1 else []


def _are_interleaved(labels: np.ndarray) -> bool:
    """One UE that is handed from cell to cell stays long in each, and is one source."""
    counts = np.unique(labels, return_counts=True)[1]
    turns = 1 + int((labels[1:] != labels[:-1]).sum())
    return turns >= max(2 * len(counts), 2 * (len(labels) - counts.max()) / _LONGEST_TURN_ROWS)


def _levels_differ(series: Sequence[_Series]) -> bool:
    low, *_, high = sorted((one.values_db for one in series), key=np.mean)
    error = np.sqrt(low.var(ddof=1) / len(low) + high.var(ddof=1) / len(high))
    return bool(high.mean() - low.mean() >= max(_APART_DB, _APART_ERRORS * error))


def _take_turns(labels: np.ndarray) -> bool:
    """Whether the label changes far more often than by chance. One that follows a fading channel
    changes less often."""
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    chance, steps = 1 - (shares**2).sum(), len(labels) - 1
    changes = (labels[1:] != labels[:-1]).sum()
    return bool(changes > steps * chance + 3 * np.sqrt(steps * chance * (1 - chance)))


def _follow_the_level(series: Sequence[_Series]) -> bool:
    """Whether the labels may be worked out from the values themselves, as a CQI is."""
    rising = sorted(series, key=lambda one: one.values_db.mean())
    neighbours = list(pairwise(one.values_db for one in rising))
    for low, high in neighbours:
        if high.mean() - low.mean() >= max(_APART_DB, _GAP_DEVIATIONS * max(low.std(), high.std())):
            return False
    if all(low.max() <= high.min() for low, high in neighbours):
        return True
    # A second measure of the same channel is a number that rises or falls with the level.
    try:
        ranks = np.argsort([float(one.label.replace(",", ".")) for one in rising])
    except ValueError:
        return False
    return len(ranks) > 3 and bool(abs(np.corrcoef(ranks, range(len(ranks)))[0, 1]) > 0.9)


def note_identities(table: Table, rows: Ints, filtered: Sequence[Cells]) -> str | None:
    """Sources at one level, or one after another, show only in a column that names them."""
    identities = [cells.pick(rows) for cells in table.identities]
    is_chosen = any(is_identity(cells.name) for cells in filtered)
    is_chosen |= any(plain(c.name) in _LASTING and len(set(c.texts)) == 1 for c in identities)
    for cells in identities:
        counts = Counter(
            {text.strip(): n for text, n in Counter(cells.texts).items() if not is_missing(text)}
        )
        if len(counts) < 2:
            continue
        # One UE that has been chosen may still get a new RNTI or address, but not back and forth.
        if is_chosen and sum(a != b for a, b in pairwise(cells.texts)) < 2 * len(counts):
            continue
        option = shlex.quote(f"{cells.name}={counts.most_common(1)[0][0][:40]}")
        return (
            f"merged the rows of {len(counts):,} UEs or senders into one, where {cells.name} is "
            f"{commonest(counts)}; to read one of them, give --where {option}"
        )
    return None


def commonest(counts: Counter[str]) -> str:
    shown = [f"{text[:40]!r} ({count:,})" for text, count in counts.most_common(5)]
    return ", ".join(shown) + (" or another" if len(counts) > 5 else "")
