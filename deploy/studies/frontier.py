"""Power against achieved delay, for each scheduler at its best setting."""

import math
from collections.abc import Sequence

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import add_notes, line_style, log_scale, new_figure, save
from deploy.scenario.bounds.optimum import optimum_w, why_no_optimum
from deploy.scenario.config import Config
from deploy.scenario.prepare import prepare
from deploy.studies.batch.runner import Batch
from deploy.studies.compare import measure, variant
from deploy.studies.notes import (
    NoOptimum,
    OptimumOverFragments,
    OptimumUnsolved,
    labelled_notes,
)
from deploy.studies.rows import Row, has_signalling_power
from protocol.scenario import Scenario
from protocol.text import printable

DEFAULT_SCHEDULERS = ("pds", "net-value", "m-lwdf", "exp-rule", "drift-plus-penalty")
OPTIMUM = "optimum"
_SHARES_OF_TARGET = (0.125, 0.25, 0.5, 1)


def frontier(
    base: Config, schedulers: Sequence[str], delays_ms: Sequence[float], seeds: int, batch: Batch
) -> list[Row]:
    """`delays_ms` stand for the shortest target, and the other groups' keep their proportion."""
    setup = base.scenario
    shortest = min(group.delay_ms for group in setup.group)
    delays_ms = sorted(
        {*delays_ms} or {max(shortest * s, setup.cell.slot_ms) for s in _SHARES_OF_TARGET}
    )
    points = [(name, delay_ms) for name in schedulers for delay_ms in delays_ms]
    configs = [
        variant(base, name).set(
            {
                f"group[{number}].delay_ms": group.delay_ms / shortest * delay_ms
                for number, group in enumerate(setup.group)
            }
        )
        for name, delay_ms in points
    ]
    rows: list[Row] = [
        {"scheduler": name, "delay_target_ms": delay_ms} | row
        for (name, delay_ms), row in zip(
            points, measure(configs, seeds, batch, "full"), strict=True
        )
    ]
    if setup.ues == 1:
        achieved = [row["delay_mean_ms"] for row in rows if not row["failure"]]
        least = min(delay for delay in [*achieved, *delays_ms] if not math.isnan(delay))
        rows += _optimum(prepare(base).job.scenario, sorted({least, *delays_ms}), rows[0])
    return rows


def _optimum(setup: Scenario, delays_ms: Sequence[float], first: Row) -> list[Row]:
    """What cannot be given is told in the notes of the `first` row."""
    if reason := why_no_optimum(setup):
        first["notes"].append(NoOptimum(reason))
        return []
    notes = []
    if not getattr(setup.group[0].traffic, "packet_bits", None):
        notes.append(OptimumOverFragments())
    rows = []
    for delay_ms in delays_ms:
        if (power_w := optimum_w(setup, delay_ms)) is None:
            first["notes"].append(OptimumUnsolved(delay_ms))
        else:
            row = {"scheduler": OPTIMUM, "delay_target_ms": delay_ms, "delay_mean_ms": delay_ms}
            rows.append(row | {"power_mean_w": power_w, "failure": None, "notes": notes})
    return rows


def label(row: Row) -> str:
    return f"{row['scheduler']} at {row['delay_target_ms']:.4g} ms"


def plot_frontier(rows: Sequence[Row], folder: StudyFolder) -> None:
    rows = [row for row in rows if not row["failure"]]
    figure, (axes,) = new_figure(1, 8, 4.8)
    for number, name in enumerate(dict.fromkeys(row["scheduler"] for row in rows)):
        line = sorted((r for r in rows if r["scheduler"] == name), key=lambda r: r["delay_mean_ms"])
        delay, power, delay_ci, power_ci = (
            [row.get(key, math.nan) for row in line]
            for key in ("delay_mean_ms", "power_mean_w", "delay_ci95_ms", "power_ci95_w")
        )
        if name == OPTIMUM:
            axes.plot(delay, power, "--", color="black", label="the linear program's optimum")
            continue
        text = f"{printable(name)[-28:]}, {line[0]['uplink_bits']:.3g} bits"
        axes.errorbar(delay, power, power_ci, delay_ci, label=text, **line_style(number))
    if missed := [row for row in rows if row.get("targets_met", 0) < row.get("targets", 0)]:
        places = ([row[key] for row in missed] for key in ("delay_mean_ms", "power_mean_w"))
        axes.plot(*places, "x", color="black", ms=10, label="a target was missed")
    for row in (row for row in rows if row.get("loss_share")):
        place = (row["delay_mean_ms"], row["power_mean_w"])
        axes.annotate(f" {row['loss_share']:.1%} lost", place, fontsize=7, va="bottom")
    if floor_w := next((row["power_floor_w"] for row in rows if "power_floor_w" in row), None):
        axes.axhline(floor_w, color="black", ls=":", lw=1, label="floor")
    if any(row["power_mean_w"] > 0 for row in rows):
        log_scale(axes, "x")
        axes.legend(title="each at its best setting, 95 % intervals", title_fontsize=8)
    included = ", signalling included" if has_signalling_power(rows) else ""
    axes.set(xlabel="achieved mean packet delay (ms)", ylabel=f"mean power (W per UE){included}")
    add_notes(figure, labelled_notes(rows, label, with_advice=False))
    save(figure, folder, "frontier", ("png", "pdf"))
