"""Total power under each signalling scheme, as the cost of a report rises: the paper's Note 4.

A cost is a share of the mean power of a data transmission under `per-slot` and `pds`, in that cell.
So within a cell, a report takes the same watts under every scheme.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, product
from typing import TypeVar

import pandas as pd
from msgspec.structs import replace

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import line_style, new_figure, save
from deploy.scenario.config import Config
from deploy.studies.compare import best_of, compared, meeting_nearly_all
from deploy.studies.engine.runner import Request, Runner
from deploy.studies.engine.table import Table
from deploy.studies.engine.task import Failure, Outcome
from deploy.studies.overhead.energy import SHORT_REPORT_SHARE, reference_cell, transmission_w
from deploy.studies.schedulers import variant
from deploy.studies.study import Point, Study
from deploy.studies.tuning.grid import Setting, describe
from deploy.studies.tuning.search import tune
from protocol.errors import RunError
from protocol.summary import Summary, UeResult
from protocol.text import printable

DEFAULT_CELLS = ("default", "two-targets", "urban", "traces")
DEFAULT_COSTS = (0, 0.1, SHORT_REPORT_SHARE, 1)
DEFAULT_RIVALS = ("m-lwdf", "exp-rule", "max-weight", "proportional-fair", "round-robin")
_OURS = ("per-slot", "standing")
_Powered = TypeVar("_Powered", Summary, UeResult)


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
    ues = [scaled(ue) for ue in at_1_w.summary.ues]
    return replace(at_1_w, summary=replace(scaled(at_1_w.summary), ues=ues))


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
    """The cost from which the paper's protocol takes more power than another, if there is one.

    There is none against a scheduler that saves its power by missing targets.
    """
    if len(meeting_nearly_all(other)) < len(other):
        return None
    excess_w = paper.power_mean_w.to_numpy() - other.power_mean_w.to_numpy()
    if excess_w[0] >= 0:
        return float(paper.cost.iloc[0])
    for (low, below_w), (high, above_w) in pairwise(zip(paper.cost, excess_w, strict=True)):
        if above_w >= 0:
            return float(low + (high - low) * below_w / (below_w - above_w))
    return None


def plot_tradeoff(table: Table, folder: StudyFolder) -> None:
    cells = table.frame.query("is_best").groupby("cell", sort=False)
    figure, panels = new_figure(len(cells), max(2.9 * len(cells), 6.4), 4.6)
    for axes, (cell, best) in zip(panels, cells, strict=True):
        for number, (scheme, line) in enumerate(best.groupby("signalling", sort=False)):
            name = scheme if scheme in _OURS else f"{scheme!s}, the best tuned"
            points = line.cost, line.power_mean_w, line.power_ci95_w
            axes.errorbar(*points, label=name, **line_style(number))
        missed = best[best.targets_met < best.targets]
        places = missed.cost, missed.power_mean_w
        axes.plot(*places, "kx", ms=12, mew=0.6, zorder=1, label="a target was missed")
        axes.axvline(SHORT_REPORT_SHARE, color="black", ls=":", lw=1, label="TR 38.840, one symbol")
        axes.margins(0.1)
        axes.set(title=printable(str(cell))[-28:], xlabel="cost of a report")
    panels[0].set_ylabel("total power (W per UE)")
    columns = 5 if len(cells) > 3 else 3  # fewer panels are too narrow for one row
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=columns)
    note = "A cost is a share of the mean power of a data transmission under per-slot."
    save(figure, folder, "tradeoff", [note])
