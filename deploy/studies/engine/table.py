"""A study's tidy table, and how it is written and printed."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

import pandas as pd

from deploy.results.own_files import StudyFolder
from protocol.errors import RunError
from protocol.notes import sentences
from protocol.text import csv_cell, plain

Row = dict[str, Any]
_MAX_FAILURES = 10


def interval_column(column: str) -> str:
    """The column of a mean's confidence interval, such as `power_ci95_w` for `power_mean_w`."""
    return re.sub(r"(_mean)?(_(w|ms|bits|bytes|share|per_s))?$", r"_ci95\2", column, count=1)


class Table:
    """A row may have a `failure` in place of its figures, and a list of `notes`."""

    def __init__(self, rows: Iterable[Row], label: Callable[[Row], str] = str) -> None:
        self.rows, self.label = list(rows), label

    @property
    def frame(self) -> pd.DataFrame:
        """The rows that did not fail. Its index is their place in `rows`."""
        finished = {place: row for place, row in enumerate(self.rows) if not row.get("failure")}
        return pd.DataFrame(finished.values(), list(finished))

    def records(self) -> list[Row]:
        """Each row with its notes as sentences, of which those that read alike stand once."""
        return [
            row | {"notes": list(dict.fromkeys(sentences(row["notes"])))} if "notes" in row else row
            for row in self.rows
        ]

    @property
    def columns(self) -> list[str]:
        """In the order of the fullest row, whichever rows have failed."""
        return list(dict.fromkeys(chain(*sorted(self.rows, key=len, reverse=True))))

    def tidy(self) -> pd.DataFrame:
        """What the CSV file holds."""
        rows = [
            {key: " ".join(value) if key == "notes" else value for key, value in row.items()}
            for row in self.records()
        ]
        frame = pd.DataFrame(rows, columns=self.columns)
        return frame.mask(frame.isna() | (frame == "")).infer_objects()

    def write(self, folder: StudyFolder, stem: str) -> None:
        cells = pd.DataFrame(
            [{key: _cell(row[key]) for key in row} for row in self.records()], columns=self.columns
        )
        text = cells.rename(columns=_cell).to_csv(index=False, lineterminator="\n")
        folder.write(f"{stem}.csv", text.encode())

    def texts(self, column: str, spec: str = "") -> list[str]:
        """A column of `frame`, as it is printed."""
        values = self.frame.reindex(columns=[column])[column]
        return ["-" if pd.isna(value) else format(value, spec) for value in values]

    def means(self, column: str, spec: str = "", errors: str = "") -> list[str]:
        """Like `texts`, with each one's interval if it has one. By default they have 4 digits."""
        pairs = self.frame.reindex(columns=[column, errors or interval_column(column)])
        return [_with_interval(mean, error, spec) for mean, error in pairs.to_numpy(float)]

    def targets_met(self) -> list[str]:
        pairs = zip(self.texts("targets_met", ".0f"), self.texts("targets", ".0f"), strict=True)
        return ["-" if met == "-" else f"{met}/{targets}" for met, targets in pairs]

    def notes(self, with_advice: bool = True) -> list[str]:
        """Each note after the labels of the rows for which it reads just so.

        Of one label's notes that differ only in figures, as its seeds' do, the first stands.
        """
        rows = [row for row in self.rows if not row.get("failure")]
        topics: dict[str, dict[str, str]] = {}  # each label's sentence, by topic
        for row in rows:
            for note in row.get("notes", ()):
                if text := note.sentence() if with_advice else note.brief or note.finding:
                    topics.setdefault(note.topic or text, {}).setdefault(self.label(row), text)
        labels_by_text: dict[str, dict[str, None]] = {}
        for texts in topics.values():
            for label, text in self.condensed(texts).items():
                labels_by_text.setdefault(text, {})[label] = None
        all_labels = len(set(map(self.label, rows)))
        return [
            text
            if 1 < len(labels) == all_labels or "" in labels
            else f"{self.name_of(list(labels))}: {text}"
            for text, labels in labels_by_text.items()
        ]

    def condensed(self, texts: dict[str, str]) -> dict[str, str]:
        """Of the sentences on one topic, by label, those that are shown."""
        return texts

    def name_of(self, labels: Sequence[str]) -> str:
        return "; ".join(labels)

    def raise_failures(self) -> None:
        failed = [row for row in self.rows if row.get("failure")]
        lines = list(dict.fromkeys(f"{self.label(row)} failed: {row['failure']}" for row in failed))
        if lines[_MAX_FAILURES:]:
            lines[_MAX_FAILURES:] = [f"in all, {len(failed)} of {len(self.rows)} rows failed"]
        if lines:
            raise RunError("\n".join(lines))


def _with_interval(mean: float, error: float, spec: str) -> str:
    """Both have the decimals that two digits of the interval, or three of the mean, need."""
    if not (error > 0 and math.isfinite(mean + error)):
        text = format(mean, spec) if spec and not math.isnan(mean) else plain(mean, 4)
        return f"{text} ± 0" if error == 0 else text
    scale, sign = (100, "%") if spec.endswith("%") else (1, "")
    mean, error = scale * mean, scale * error
    last_digit = min(math.log10(error) - 1, math.log10(max(abs(mean), error)) - 2)
    decimals = max(-math.floor(last_digit), 0)
    return f"{mean:,.{decimals}f}{sign} ± {error:,.{decimals}f}{sign}"


def _cell(value: object) -> str:
    value = " ".join(value) if isinstance(value, list) else value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return csv_cell(value) if isinstance(value, str) else str(value)
