"""Draws Theorem 1: each learner's value function over time, its error and its multiplier."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import log_scale, log_scale_with_zero
from deploy.studies.engine.drawing import REFERENCE_STYLE
from deploy.studies.engine.figure import (
    add_legend,
    figure_files,
    line_style,
    shortened,
    study_figure,
)
from deploy.studies.engine.table import Table
from deploy.studies.paper.theorem import TARGET_MS

FILES = [*figure_files("theorem1"), "theorem1-values.csv"]
# Of the value functions, every fourth is drawn, back from the last. The best policy seldom leaves
# a longer queue than this.
_CURVE_STEP, _LONGEST_QUEUE = 4, 16
_NAME_CHARACTERS, _PANEL_INCHES = 24, 1.55
_SEED_STYLE: dict[str, Any] = {"ls": "none", "marker": ".", "ms": 2}


def write_theorem(by_learner: Mapping[str, Mapping[str, Table]], folder: StudyFolder) -> None:
    """It leaves out the learners that have no value function."""

    def joined(stem: str) -> pd.DataFrame:
        table = Table(
            {"learner": name} | row
            for name, tables in by_learner.items()
            if tables["theorem1-values"].rows
            for row in tables[stem].rows
        )
        table.write(folder, stem)
        return table.frame

    course, curves = joined("theorem1"), joined("theorem1-values")
    names = list(dict.fromkeys(course.learner))
    notes = [
        f"Theorem 1. One UE alone, with a target of {TARGET_MS} ms",
        "The value functions are those of the first seed. Below them, each dot is a seed, and "
        "each line is the median.",
    ]
    panels = len(names) + 2
    with study_figure(folder, "theorem1", notes, panels, _PANEL_INCHES * panels) as (figure, axes):
        *value_panels, errors, multipliers = axes
        entries = []
        for number, (name, panel) in enumerate(zip(names, value_panels, strict=True)):
            label, own = shortened(name, _NAME_CHARACTERS), course[course.learner == name]
            _draw_values(panel, curves[curves.learner == name], label)
            for panel, values in ((errors, 100 * own.value_error), (multipliers, own.multiplier)):
                panel.plot(own.slots, values, **(line_style(number) | _SEED_STYLE))
                (line,) = panel.plot(values.groupby(own.slots).median(), **line_style(number))
            entries.append((line, label))
        exact = multipliers.axhline(course.exact_multiplier.iloc[0], **REFERENCE_STYLE)
        log_scale_with_zero(errors, 100 * course.value_error.to_numpy(float))
        log_scale_with_zero(multipliers, course.multiplier.to_numpy(float))
        for panel, label in ((errors, "error of the value\nfunction (%)"), (multipliers, "λ")):
            log_scale(panel, "x")
            panel.set(xlabel="slots", ylabel=label)
        add_legend(figure, [*entries, (exact, "exact")])


def _draw_values(axes: Axes, rows: pd.DataFrame, name: str) -> None:
    rows = rows[rows.queue <= _LONGEST_QUEUE]
    lengths = sorted(sorted(set(rows.slots), reverse=True)[::_CURVE_STEP])
    for number, slots in enumerate(lengths, 1):
        curve, grey = rows[rows.slots == slots], str(0.9 * (1 - number / len(lengths)))
        axes.plot(curve.queue, curve.value, color=grey, label=f"{slots:,} slots")
    axes.plot(curve.queue, curve.exact_value, marker=".", **REFERENCE_STYLE)
    axes.legend(handlelength=1.5)
    axes.set(xlabel="queue left (fragments)", ylabel=f"value under\n{name}")
    axes.locator_params(axis="x", integer=True)
