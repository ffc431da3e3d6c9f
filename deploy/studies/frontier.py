"""Power against achieved delay, for each scheduler at its best setting."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from deploy.results.own_files import StudyFolder
from deploy.scenario.bounds.optimum import optimum_w, why_no_optimum
from deploy.scenario.config import Config
from deploy.scenario.prepare import prepare
from deploy.scenario.stays import groups_with_ues, require_ues
from deploy.studies.advice.remedies import delay_keys
from deploy.studies.compare import compared
from deploy.studies.engine.drawing import (
    INTERVALS_NOTE,
    POWER,
    POWER_LABEL,
    REFERENCE_STYLE,
    Entry,
    draw_means,
    intervals,
    log_scale_if_wide,
    mark_missed,
)
from deploy.studies.engine.figure import add_legend, line_style, shortened, study_figure
from deploy.studies.engine.table import Row, Table, interval_column
from deploy.studies.schedulers import variant
from deploy.studies.study import Point, Study
from protocol.notes import Note
from protocol.scenario import Scenario

DEFAULT_SCHEDULERS = ("pds", "net-value", "m-lwdf", "exp-rule", "drift-plus-penalty")
BUDGET_SCHEDULERS = ("standing", "net-value", "fixed-price", "m-lwdf")
OPTIMUM = "optimum"
_SHARES_OF_TARGET = (0.125, 0.25, 0.5, 1)
_MAX_LINES, _LABEL_CHARACTERS = 20, 54
_OVER_FRAGMENTS = Note(
    "Its delay is the mean over fragments, and the schedulers' is the mean over packets. With a "
    "fixed packet_bits both are the packets'."
)


def frontier(
    study: Study, base: Config, schedulers: Sequence[str], delays_ms: Sequence[float]
) -> Table:
    """`delays_ms` stand for the shortest target or budget, and the others keep their proportion."""
    require_ues(setup := base.scenario)
    targets_ms = {
        key: own_ms
        for number in groups_with_ues(setup)
        for name in ("delay_ms", "budget_ms")
        for key, own_ms in delay_keys(setup, number, name).items()
    }
    shortest = min(targets_ms.values())
    usual = {max(shortest * share, setup.cell.slot_ms) for share in _SHARES_OF_TARGET}
    delays_ms = sorted({*delays_ms} or usual)

    def point(name: str, delay_ms: float) -> Point:
        keys = {key: own_ms / shortest * delay_ms for key, own_ms in targets_ms.items()}
        return Point(
            {"scheduler": name, "delay_target_ms": delay_ms}, variant(base, name).set(keys)
        )

    points = [point(name, delay_ms) for name in schedulers for delay_ms in delays_ms]
    rows = list(map(compared, study.measure(points, "full")))
    if setup.ues == 1:
        achieved = [row["delay_mean_ms"] for row in rows if not row["failure"]]
        least = min(delay for delay in [*achieved, *delays_ms] if not math.isnan(delay))
        cell = prepare(base.varied({})).scenario
        rows += _optimum(cell, sorted({least, *delays_ms}), rows[0]["notes"])
    return Table(rows, "{scheduler} at {delay_target_ms:.4g} ms".format_map)


def _optimum(setup: Scenario, delays_ms: Sequence[float], gaps: list[Note]) -> Iterator[Row]:
    """What cannot be given is added to `gaps`."""
    if reason := why_no_optimum(setup):
        gaps.append(Note(f"The optimum is left out: {reason}."))
        return
    notes = [] if getattr(setup.group[0].traffic, "packet_bits", None) else [_OVER_FRAGMENTS]
    for delay_ms in delays_ms:
        if (power_w := optimum_w(setup, delay_ms)) is None:
            text = f"The optimum at {delay_ms:g} ms is out of reach, or too large to solve."
            gaps.append(Note(text))
        else:
            row = {"scheduler": OPTIMUM, "delay_target_ms": delay_ms, "delay_mean_ms": delay_ms}
            yield row | {"power_mean_w": power_w, POWER: power_w, "failure": None, "notes": notes}


def plot_frontier(table: Table, folder: StudyFolder) -> None:
    """A second panel has the share of the packets that were dropped, if any were."""
    rows = table.frame.assign(loss=lambda rows: 100 * rows.loss_share)
    rows[interval_column("loss")] = 100 * intervals(rows, "loss_share")
    optimum, rows = rows[rows.scheduler == OPTIMUM], rows[rows.scheduler != OPTIMUM]
    has_budget = rows.within_share.notna().any()
    names, x = rows.scheduler.unique(), "delay_target_ms" if has_budget else "delay_mean_ms"
    rows = rows[rows.scheduler.isin(names[:_MAX_LINES])]
    included = ",\nsignalling included" if rows.power_signalling_w.any() else ""
    y_labels = {POWER: POWER_LABEL + included}
    if rows.loss.any():
        y_labels["loss"] = "packets dropped (%)"
    notes = [
        f"Each scheduler has its best setting. {INTERVALS_NOTE}",
        *table.notes(with_advice=False),
    ]
    heights = [2.3, 1.3][: len(y_labels)]
    with study_figure(
        folder, "frontier", notes, len(heights), sum(heights), sharex=True, height_ratios=heights
    ) as (figure, panels):
        power, entries = panels[0], list[Entry]()
        for number, (_, line) in enumerate(rows.groupby("scheduler", sort=False)):
            for axes, y in zip(panels, y_labels, strict=True):
                drawn = draw_means(axes, line.sort_values(x), x, y, line_style(number))
                axes.set_ylabel(y_labels[y])
            entries.append((drawn, _label(line)))
        if len(optimum):
            drawn = draw_means(power, optimum, x, POWER, {"color": "0.6", "lw": 2, "zorder": 1.9})
            entries.append((drawn, "optimum (linear program)"))
        if floor_w := rows.power_floor_w.astype(float).fillna(0).iloc[0]:
            entries.append((power.axhline(floor_w, **REFERENCE_STYLE), "power floor"))
        entries += mark_missed(power, rows, x, POWER)
        if len(names) > _MAX_LINES:
            power.set_title(f"the first {_MAX_LINES} of {len(names)} schedulers")
        log_scale_if_wide(power, "x", rows[x])
        log_scale_if_wide(power, "y", rows[POWER])
        x_label = "shortest budget or target" if has_budget else "achieved mean packet delay"
        panels[-1].set_xlabel(f"{x_label} (ms)")
        add_legend(figure, entries)


def _label(line: pd.DataFrame) -> str:
    """A scheduler's name, and its uplink signalling per UE per slot."""
    has_points = len(line.dropna(subset=["delay_mean_ms", POWER]))
    detail = f", {line.uplink_bits.mean():.3g} bits/slot" if has_points else ", delivered nothing"
    return shortened(line.scheduler.iloc[0], _LABEL_CHARACTERS - len(detail)) + detail
