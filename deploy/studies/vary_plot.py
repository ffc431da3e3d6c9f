"""Figures against a varied key, with a line for each value of the other keys."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import plain_ticks
from deploy.studies.engine import figure as style
from deploy.studies.engine.drawing import (
    REFERENCE_STYLE,
    Entry,
    draw_means,
    log_scale_if_wide,
    mark_missed,
)
from deploy.studies.vary import VariedTable
from protocol.text import plain

_PANEL_INCHES, _MIN_INCHES = 1.2, 2.2
# More lines than this cannot be told apart, and more values than this get no tick each.
_MAX_LINES, _MAX_TICKS = 20, 8
# Any other key is shown as it was given.
_KEY_WORDS = {
    "ues": "UEs in the cell",
    "cell.bid_bits": "bits in a bid",
    "cell.peak_power_w": "peak power (W)",
    "group.delay_ms": "delay target (ms)",
    "group.budget_ms": "delay budget (ms)",
    "group.channel.mean_db": "mean channel gain (dB)",
    "group.traffic.packets_per_ms": "packets per UE per ms",
}
# The value of one of these says what it is.
_NAMING_KEYS = ("scheme", "cell.signalling", "cell.policy", "group.learner")


def plot_varied(
    table: VariedTable,
    panels: Mapping[str, str],
    line_keys: Sequence[str],
    folder: StudyFolder,
    stem: str,
    notes: Sequence[str],
    levels: Mapping[str, float] = {},
) -> None:
    """`panels` has each column's label, and `levels` the share that some should reach. The table's
    first key is on the x axis."""
    rows, x_key = table.frame, table.keys[0]
    line_keys = [key for key in line_keys if rows[key].nunique() > 1]
    styles, entries = _styles(rows, line_keys)
    if len(styles) > _MAX_LINES:
        notes = [f"The figure has the first {_MAX_LINES} of {len(styles):,} lines.", *notes]
        rows = rows[_names(rows, line_keys).isin(list(styles)[:_MAX_LINES])]
        styles, entries = _styles(rows, line_keys)
    is_numeric = rows[x_key].dtype.kind in "iuf" and np.isfinite(rows[x_key]).all()
    numbers, words = pd.factorize(rows[x_key].astype(str))
    lines = _names(rows, line_keys)
    # Side by side, since values that are not numbers have nothing between them.
    offsets = 0.5 * ((pd.factorize(lines)[0] + 0.5) / len(styles) - 0.5)
    rows = rows.assign(place=rows[x_key] if is_numeric else numbers + offsets, line=lines)
    inches = max(0.5 + _PANEL_INCHES * len(panels), _MIN_INCHES)
    with style.study_figure(folder, stem, notes, len(panels), inches, sharex=True) as drawing:
        figure, all_axes = drawing
        for axes, (column, label) in zip(all_axes, panels.items(), strict=True):
            for name, line in rows.sort_values("place").groupby("line", sort=False):
                look = styles[str(name)] | ({} if is_numeric else {"ls": "none"})
                draw_means(axes, line, "place", column, look)
            crosses = mark_missed(axes, rows, "place", column)
            axes.margins(y=0.12)
            plain_ticks(axes.yaxis, 5)
            if column in levels:
                level = axes.axhline(levels[column], **REFERENCE_STYLE)
                entries.append((level, f"{100 * levels[column]:g} %"))
                axes.set_ylim(-0.08, 1.12)
            else:
                log_scale_if_wide(axes, "y", rows[column])
            axes.set_ylabel(label)
        if is_numeric:
            _scale_x(all_axes[-1], rows.place.unique())
        else:
            _name_x(all_axes[-1], list(words))
        all_axes[-1].set_xlabel(style.shortened(_KEY_WORDS.get(x_key, x_key), 50))
        style.add_legend(figure, entries + crosses)


def _names(rows: pd.DataFrame, keys: Sequence[str]) -> "pd.Series[str]":
    heads = {key: "" if key in _NAMING_KEYS else f"{_KEY_WORDS.get(key, key)}: " for key in keys}

    def name(row: Mapping[Any, object]) -> str:
        return ", ".join(f"{head}{row[key]}" for key, head in heads.items())

    return pd.Series([name(row) for row in rows.astype(object).to_dict("records")], rows.index)


def _styles(
    rows: pd.DataFrame, keys: Sequence[str]
) -> tuple[dict[str, dict[str, Any]], list[Entry]]:
    """Each line's style by its name, and the legend.

    If both suffice, the dashes stand for the first key and the markers for the others.
    """

    def entry(name: str, look: Mapping[str, Any]) -> Entry:
        return Line2D([], [], **look), style.shortened(name, style.COLUMN_CHARACTERS - 12)

    names = _names(rows, keys)
    (dashes, firsts), (markers, others) = (
        pd.factorize(_names(rows, k)) for k in (keys[:1], keys[1:])
    )
    if len(keys) < 2 or len(firsts) > len(style.DASHES) or len(others) > len(style.MARKERS):
        styles = {name: style.line_style(n) for n, name in enumerate(names.unique())}
        return styles, [entry(name, look) for name, look in styles.items() if name]
    styles = dict(zip(names, map(style.line_style, dashes.tolist(), markers.tolist()), strict=True))
    return styles, [
        *(entry(name, style.line_style(n) | {"marker": ""}) for n, name in enumerate(firsts)),
        *(entry(name, style.line_style(0, n) | {"ls": "none"}) for n, name in enumerate(others)),
    ]


def _scale_x(axes: Axes, values: Any) -> None:
    """A few values get a tick each, if their labels are far enough apart."""
    plain_ticks(axes.xaxis, 6, are_whole=values.dtype.kind != "f")
    log_scale_if_wide(axes, "x", values)
    places = np.sort(np.log(values) if axes.get_xscale() == "log" else values)
    if len(values) <= _MAX_TICKS and (np.diff(places) >= np.ptp(places) / 9).all():
        axes.set_xticks(values, [plain(value, 6) for value in values])
        axes.set_xticks([], minor=True)


def _name_x(axes: Axes, words: Sequence[str]) -> None:
    labels = [style.shortened(word, 24) for word in words]
    is_crowded = len(labels) * (max(map(len, labels)) + 1) > style.COLUMN_CHARACTERS - 14
    axes.set_xticks(range(len(labels)), labels, rotation=90 if is_crowded else 0)
    axes.set_xlim(-0.5, len(labels) - 0.5)
