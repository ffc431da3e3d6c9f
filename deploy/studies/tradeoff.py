"""Total power under each signalling scheme, as the cost of a report rises: the paper's Remark 4.

A cost is a share of the mean power of a data transmission under `per-slot` and `pds`, in that cell.
So within a cell, a report takes the same watts under every scheme.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import msgspec

from deploy.results.diagnosis.result import Result
from deploy.results.own_files import StudyFolder
from deploy.results.plotting import add_notes, line_style, new_figure, save
from deploy.scenario.config import Config
from deploy.studies.batch.runner import Batch
from deploy.studies.compare import measure, variant
from deploy.studies.overhead.energy import SHORT_REPORT_SHARE, reference_cell, transmission_w
from deploy.studies.rows import Row, best_of, meets_nearly_all
from deploy.studies.tuning.grid import Setting, describe
from deploy.studies.tuning.search import tune
from protocol.errors import RunError
from protocol.text import printable

DEFAULT_CELLS = ("default", "two-targets", "urban", "traces")
DEFAULT_COSTS = (0, 0.1, SHORT_REPORT_SHARE, 1)
DEFAULT_RIVALS = ("m-lwdf", "exp-rule", "max-weight", "proportional-fair", "round-robin")
_OURS = ("per-slot", "standing")


@dataclass(frozen=True)
class AnyCostBatch(Batch):
    """The cost of a report changes no schedule, so one run at 1 W a report serves every cost."""

    _at_one_watt: dict[bytes, Result] = field(default_factory=dict)

    def run(self, configs: Sequence[Config], title: str = "") -> list[Result]:
        runs = [config.set({"cell.report_power_w": 1}) for config in configs]
        keys = [msgspec.json.encode((run.scenario, run.notes, run.plugins)) for run in runs]
        new = {
            key: run for key, run in zip(keys, runs, strict=True) if key not in self._at_one_watt
        }
        if new:
            self._at_one_watt.update(zip(new, super().run(list(new.values()), title), strict=True))
        return [
            _at_cost(self._at_one_watt[key], config.scenario.cell.report_power_w)
            for key, config in zip(keys, configs, strict=True)
        ]


def _at_cost(at_one_watt: Result, report_power_w: float) -> Result:
    def scaled(figures: Row) -> Row:
        data_w = figures["power_mean_w"] - figures["power_signalling_w"]
        signalling_w = report_power_w * figures["power_signalling_w"]
        return figures | {"power_mean_w": data_w + signalling_w, "power_signalling_w": signalling_w}

    summary = at_one_watt.summary
    if summary["failure"]:
        return at_one_watt
    return Result(scaled(summary) | {"ues": list(map(scaled, summary["ues"]))}, at_one_watt.notes)


class _Entry(NamedTuple):
    cell: str
    cost: float
    scheduler: str
    config: Config

    def head(self) -> Row:
        cell = self.config.scenario.cell
        head = {"cell": self.cell, "cost": self.cost, "report_power_w": cell.report_power_w}
        return head | {"scheduler": self.scheduler, "signalling": cell.signalling}


def _entries(
    cell: str, base: Config, schedulers: Sequence[str], costs: Sequence[float], batch: Batch
) -> Iterator[_Entry]:
    variants = {name: variant(base, name) for name in schedulers}
    (paper,) = batch.run([reference_cell(base).with_random_starts()])
    if paper.summary["failure"]:
        raise RunError(f"{cell} failed under per-slot: {paper.summary['failure']}")
    for cost in costs:
        setting = {"cell.report_power_w": cost * transmission_w(paper.summary)}
        for name, config in variants.items():
            yield _Entry(cell, cost, name, config.set(setting))


def tradeoff(
    cells: Mapping[str, Config],
    costs: Sequence[float],
    rivals: Sequence[str],
    seeds: int,
    batch: AnyCostBatch,
) -> list[Row]:
    """A row for each cell, cost, scheduler and setting. The best of each scheme is marked.

    A scheduler is tuned at each cost. A search may end at a local optimum, so every setting that
    it has found is then tried at every cost.
    """
    schedulers = [*_OURS, *(f"bsr+{rival}" for rival in rivals)]
    entries = [
        entry
        for cell, base in cells.items()
        for entry in _entries(cell, base, schedulers, sorted({*costs}), batch)
    ]
    found = tune([entry.config for entry in entries], seeds, batch, "full")
    settings: dict[tuple[str, str], dict[str, Setting]] = {}
    for entry, (setting, _) in zip(entries, found, strict=True):
        settings.setdefault((entry.cell, entry.scheduler), {})[describe(setting)] = setting
    trials = [(e, setting) for e in entries for setting in settings[e.cell, e.scheduler].values()]
    measured = measure([e.config.set(setting) for e, setting in trials], seeds, batch, "none")
    rows: list[Row] = [
        entry.head() | row | {"setting": describe(setting), "is_best": False}
        for (entry, setting), row in zip(trials, measured, strict=True)
    ]
    contests: dict[tuple[object, ...], list[Row]] = {}
    for row in rows:
        contests.setdefault((row["cell"], row["cost"], row["signalling"]), []).append(row)
    for contest in contests.values():
        if not (finished := [row for row in contest if not row["failure"]]):
            raise RunError(f"{label(contest[0])} failed: {contest[0]['failure']}")
        best_of(finished)["is_best"] = True
    return rows


def best_lines(rows: Sequence[Row]) -> dict[str, dict[str, list[Row]]]:
    """By cell and scheme, the best rows in the order of their costs."""
    lines: dict[str, dict[str, list[Row]]] = {}
    for row in (row for row in rows if row["is_best"]):
        lines.setdefault(row["cell"], {}).setdefault(row["signalling"], []).append(row)
    return lines


def break_even_cost(paper: Sequence[Row], other: Sequence[Row]) -> float | None:
    """The cost from which the paper's protocol takes more power than another, if there is one.

    There is none against a scheduler that saves its power by missing targets.
    """
    if not all(map(meets_nearly_all, other)):
        return None
    excess_w = [
        (ours["cost"], ours["power_mean_w"] - theirs["power_mean_w"])
        for ours, theirs in zip(paper, other, strict=True)
    ]
    lowest_cost, first_excess_w = excess_w[0]
    if first_excess_w >= 0:
        return float(lowest_cost)
    for (low, below_w), (high, above_w) in pairwise(excess_w):
        if above_w >= 0:
            return float(low + (high - low) * below_w / (below_w - above_w))
    return None


def label(row: Row) -> str:
    return f"{row['scheduler']}, {row['cell']}"


def plot_tradeoff(rows: Sequence[Row], folder: StudyFolder) -> None:
    cells = best_lines(rows)
    figure, panels = new_figure(len(cells), max(2.9 * len(cells), 6.4), 4.6)
    for axes, (cell, lines) in zip(panels, cells.items(), strict=True):
        for number, (scheme, line) in enumerate(lines.items()):
            costs, powers_w, intervals_w = (
                [row[key] for row in line] for key in ("cost", "power_mean_w", "power_ci95_w")
            )
            name = "bsr, the best tuned" if scheme == "bsr" else scheme
            axes.errorbar(costs, powers_w, intervals_w, label=name, **line_style(number))
        best = [row for line in lines.values() for row in line]
        missed = [row for row in best if row["targets_met"] < row["targets"]]
        places = ([row[key] for row in missed] for key in ("cost", "power_mean_w"))
        axes.plot(
            *places, "x", color="black", ms=12, mew=0.6, zorder=1, label="a target was missed"
        )
        axes.axvline(SHORT_REPORT_SHARE, color="black", ls=":", lw=1, label="TR 38.840, one symbol")
        axes.margins(0.1)
        axes.set(title=printable(cell)[-28:], xlabel="cost of a report")
    panels[0].set_ylabel("total power (W per UE)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    add_notes(
        figure, ["A cost is a share of the mean power of a data transmission under per-slot."]
    )
    save(figure, folder, "tradeoff", ("png", "pdf"))
