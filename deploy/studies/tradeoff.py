"""Total power under each signalling scheme, as the cost of a report rises: the paper's Remark 4.

A cost is a share of the mean power of a data transmission under `per-slot` and `pds`, in that cell.
So within a cell, a report takes the same watts under every scheme.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import TypeVar

import pandas as pd
from msgspec.structs import replace

from deploy.results.own_files import StudyFolder
from deploy.scenario.config import Config
from deploy.studies.compare import best_of, compared, meeting_nearly_all
from deploy.studies.engine.drawing import (
    INTERVALS_NOTE,
    POWER,
    REFERENCE_STYLE,
    Entry,
    draw_means,
    mark_missed,
)
from deploy.studies.engine.figure import add_legend, line_style, shortened, study_figure
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.table import Table
from deploy.studies.engine.task import Failure, Outcome
from deploy.studies.overhead.energy import SHORT_REPORT_SHARE, reference_cell, transmission_w
from deploy.studies.schedulers import variant
from deploy.studies.study import Point, Study
from deploy.studies.tuning.grid import Setting, describe
from deploy.studies.tuning.search import tune
from protocol.errors import RunError
from protocol.summary import GroupResult, Summary, UeResult

DEFAULT_CELLS = ("default", "two-targets", "urban", "traces")
DEFAULT_COSTS = (0, 0.1, SHORT_REPORT_SHARE, 1)
DEFAULT_RIVALS = ("m-lwdf", "exp-rule", "max-weight", "proportional-fair", "round-robin")
_OURS = ("per-slot", "standing")
_CELLS_PER_FIGURE = 5
_COST_NOTE = "A cost is a share of the mean power of a data transmission under per-slot."
_Powered = TypeVar("_Powered", Summary, UeResult, GroupResult)


class AnyCostRunner(Runner):
    """The cost of a report changes no schedule, so one run at 1 W a report serves every cost."""

    def run(self, requests: Sequence[Request], title: str | None = "") -> list[Outcome]:
        at_1_w = [r._replace(settings={**r.settings, "cell.report_power_w": 1}) for r in requests]
        costs_w = [request.config.scenario.cell.report_power_w for request in requests]
        return list(map(_at_cost, super().run(at_1_w, title), costs_w))


def _at_cost(at_1_w: Outcome, cost_w: float) -> Outcome:
    def scaled(figures: _Powered) -> _Powered:
        signalling_w = cost_w * figures.power_signalling_w
        power_w = figures.power_mean_w - figures.power_signalling_w + signalling_w
        return replace(figures, power_mean_w=power_w, power_signalling_w=signalling_w)

    if isinstance(at_1_w, Failure):
        return at_1_w
    summary = at_1_w.summary
    ues, groups = [*map(scaled, summary.ues)], [*map(scaled, summary.group_list)]
    return replace(at_1_w, summary=replace(scaled(summary), ues=ues, group_list=groups))


def _points(
    runner: Runner, cell: str, base: Config, schedulers: Sequence[str], costs: Sequence[float]
) -> Iterator[Point]:
    variants = {name: variant(base, name) for name in schedulers}
    (paper,) = runner.run([Request(reference_cell(base).with_random_starts())])
    if isinstance(paper, Failure):
        raise RunError(f"{cell} failed under per-slot: {paper.reason}")
    for cost, (name, config) in product(sorted({*costs}), variants.items()):
        cost_w = cost * transmission_w(paper.summary)
        keys = {"cell": cell, "cost": cost, "report_power_w": cost_w, "scheduler": name}
        keys["signalling"] = config.scenario.cell.signalling
        yield Point(keys, config.set({"cell.report_power_w": cost_w}))


def tradeoff(
    study: Study, cells: Mapping[str, Config], costs: Sequence[float], rivals: Sequence[str]
) -> Table:
    """A row for each cell, cost, scheduler and setting. The best of each scheme is marked.

    A scheduler is tuned at each cost. A search may end at a local optimum, so every setting that
    it has found is then tried at every cost.
    """
    names, label = [*_OURS, *(f"bsr+{rival}" for rival in rivals)], "{scheduler}, {cell}".format_map
    points = [p for cell in cells for p in _points(study.runner, cell, cells[cell], names, costs)]
    found = tune([point.config for point in points], study.seeds, study.runner, "full")
    settings: dict[str, dict[str, Setting]] = {}
    for point, (setting, _) in zip(points, found, strict=True):
        settings.setdefault(label(point.keys), {})[describe(setting)] = setting
    trials = [(point, *pair) for point in points for pair in settings[label(point.keys)].items()]
    measured = study.measure(
        [Point(keys, cell.set(setting)) for (keys, cell), _, setting in trials]
    )
    rows = [
        compared(each) | {"setting": text, "is_best": False}
        for each, (_, text, _) in zip(measured, trials, strict=True)
    ]
    for _, contest in pd.DataFrame(rows).groupby(["cell", "cost", "signalling"]):
        if contest.failure.notna().all():
            Table([rows[contest.index[0]]], label).raise_failures()
        rows[best_of(contest[contest.failure.isna()])]["is_best"] = True
    return Table(rows, label)


def break_even_cost(paper: pd.DataFrame, other: pd.DataFrame) -> float | None:
    """The cost from which the paper's protocol takes more adjusted power than another, if any.

    There is none against a scheduler that saves its power by missing targets.
    """
    if len(meeting_nearly_all(other)) < len(other):
        return None
    excess_w = paper[POWER].to_numpy() - other[POWER].to_numpy()
    if excess_w[0] >= 0:
        return float(paper.cost.iloc[0])
    for (low, below_w), (high, above_w) in pairwise(zip(paper.cost, excess_w, strict=True)):
        if below_w < 0 <= above_w:
            return float(low + (high - low) * below_w / (below_w - above_w))
    return None


def figure_stems(cells: int) -> list[str]:
    """The cells that do not fit into one column go on in further figures."""
    figures = math.ceil(cells / _CELLS_PER_FIGURE)
    return ["tradeoff", *(f"tradeoff-{number}" for number in range(2, figures + 1))]


def plot_tradeoff(table: Table, folder: StudyFolder) -> None:
    """`tradeoff.csv` has every cell, and each further figure gets the rows of its own."""
    best = table.frame.query("is_best")
    cells = best.cell.unique()
    for number, stem in enumerate(figure_stems(len(cells))):
        own = cells[number * _CELLS_PER_FIGURE :][:_CELLS_PER_FIGURE]
        if number:
            Table(row for row in table.rows if row["cell"] in own).write(folder, stem)
        _plot_cells(best[best.cell.isin(own)], folder, stem)


def _plot_cells(best: pd.DataFrame, folder: StudyFolder, stem: str) -> None:
    cells, notes = best.groupby("cell", sort=False), [_COST_NOTE, INTERVALS_NOTE]
    height_inches = 0.9 + 1.4 * len(cells)
    with study_figure(folder, stem, notes, len(cells), height_inches, sharex=True) as drawing:
        (figure, panels), missed = drawing, list[Entry]()
        for axes, (cell, rows) in zip(panels, cells, strict=True):
            entries = []
            for number, (scheme, line) in enumerate(rows.groupby("signalling", sort=False)):
                name = str(scheme) if scheme in _OURS else f"{scheme!s}, best tuned policy"
                entries.append((draw_means(axes, line, "cost", POWER, line_style(number)), name))
            standard = axes.axvline(SHORT_REPORT_SHARE, **REFERENCE_STYLE)
            missed += mark_missed(axes, rows, "cost", POWER)
            axes.margins(0.05, 0.12)
            gaps = "\na line is left out where nothing was sent" if rows[POWER].hasnans else ""
            axes.set_title(shortened(str(cell), 48) + gaps)
        panels[-1].set_xlabel("power of a report ÷ power of a data transmission")
        figure.supylabel("adjusted total power (W per UE)")
        add_legend(figure, [*entries, (standard, "TR 38.840, one symbol"), *missed[:1]])
