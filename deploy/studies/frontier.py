"""Power against achieved delay, for each scheduler at its best setting."""

import math
from collections.abc import Iterator, Sequence

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import line_style, log_scale, new_figure, save
from deploy.scenario.bounds.optimum import optimum_w, why_no_optimum
from deploy.scenario.config import Config
from deploy.scenario.prepare import prepare
from deploy.scenario.stays import groups_with_ues, require_ues
from deploy.studies.advice.remedies import delay_keys
from deploy.studies.compare import compared
from deploy.studies.engine.table import Row, Table
from deploy.studies.schedulers import variant
from deploy.studies.study import Point, Study
from protocol.notes import Note
from protocol.scenario import Scenario
from protocol.text import printable

DEFAULT_SCHEDULERS = ("pds", "net-value", "m-lwdf", "exp-rule", "drift-plus-penalty")
OPTIMUM = "optimum"
_SHARES_OF_TARGET = (0.125, 0.25, 0.5, 1)
_OVER_FRAGMENTS = Note(
    "Its delay is the mean over fragments, and the schedulers' is the mean over packets. With a "
    "fixed packet_bits both are the packets'."
)


def frontier(
    study: Study, base: Config, schedulers: Sequence[str], delays_ms: Sequence[float]
) -> Table:
    """`delays_ms` stand for the shortest target, and the others keep their proportion."""
    require_ues(setup := base.scenario)
    targets_ms = {
        key: own_ms
        for number in groups_with_ues(setup)
        for key, own_ms in delay_keys(setup, number).items()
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
            yield row | {"power_mean_w": power_w, "failure": None, "notes": notes}


def plot_frontier(table: Table, folder: StudyFolder) -> None:
    figure, (axes,) = new_figure(1, 8, 4.8)
    rows = table.frame
    for number, (name, line) in enumerate(rows.groupby("scheduler", sort=False)):
        line = line.sort_values("delay_mean_ms")
        places = line.delay_mean_ms, line.power_mean_w
        if name == OPTIMUM:
            axes.plot(*places, "--", color="black", label="the linear program's optimum")
        else:
            text = f"{printable(str(name))[-28:]}, {line.uplink_bits.iloc[0]:.3g} bits"
            errors = line.power_ci95_w, line.delay_ci95_ms
            axes.errorbar(*places, *errors, label=text, **line_style(number))
    if len(missed := rows[rows.targets_met < rows.targets]):
        places = missed.delay_mean_ms, missed.power_mean_w
        axes.plot(*places, "x", color="black", ms=10, label="a target was missed")
    for _, row in rows[rows.loss_share > 0].iterrows():
        place = (row.delay_mean_ms, row.power_mean_w)
        axes.annotate(f" {row.loss_share:.1%} lost", place, fontsize=7, va="bottom")
    if floor_w := rows.power_floor_w.fillna(0).iloc[0]:
        axes.axhline(floor_w, color="black", ls=":", lw=1, label="floor")
    if rows.power_mean_w.any():
        log_scale(axes, "x")
        axes.legend(title="each at its best setting, 95 % intervals", title_fontsize=8)
    included = ", signalling included" if rows.power_signalling_w.any() else ""
    axes.set(xlabel="achieved mean packet delay (ms)", ylabel=f"mean power (W per UE){included}")
    save(figure, folder, "frontier", table.notes(with_advice=False))
