"""The delay distribution of each group under each scheduler, over all seeds together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from matplotlib.lines import Line2D

from deploy.results import tails
from deploy.results.own_files import StudyFolder
from deploy.results.plotting import plain_ticks
from deploy.studies.engine import figure as style
from deploy.studies.engine.drawing import Entry
from deploy.studies.engine.table import Row, Table
from deploy.studies.study import Measurement
from protocol.targets import Budget

_MAX_GROUPS, _MAX_LINES, _PANEL_INCHES = 4, 12, 1.5


def delay_table(measured: Sequence[Measurement]) -> Table:
    """A row for each scheduler, group and delay at which its tail steps down."""
    return Table(row for point in measured if not point.failure for row in _rows(point))


def _rows(point: Measurement) -> Iterator[Row]:
    setup = point.config.scenario
    for number, group in enumerate(setup.group):
        counts = sum(
            (Counter(result.delay_counts[number]) for result in point.results), Counter[int]()
        )
        if not counts:
            continue
        runs = point.runs(group.name)
        tail = tails.tail_of(counts, setup.cell.slot_ms, sum(map(tails.dropped_of, runs)))
        keys: Row = {"group": group.name, "budget_ms": None, "within_target": None}
        if group.budgets:
            keys["budget_ms"], keys["within_target"] = group.budgets[-1][1]
        for delay_ms, share in zip(*(column.tolist() for column in tail), strict=True):
            yield point.keys | keys | {"delay_ms": delay_ms, "later_share": share}


def plot_delays(table: Table, folder: StudyFolder) -> None:
    """A panel for each group, in which the groups with a budget come first."""
    rows = table.frame.drop_duplicates(["scheduler", "group", "delay_ms"])
    first_rows = rows.sort_values("budget_ms", key=lambda ms: ms.isna(), kind="stable")
    groups, names = first_rows.group.unique(), rows.scheduler.unique()
    notes = [
        "Each line has the packets of all of a group's UEs and seeds. A verdict is for one UE."
    ]
    if len(groups) > _MAX_GROUPS or len(names) > _MAX_LINES:
        notes.append("The CSV file has further groups or schedulers.")
    groups, names = groups[:_MAX_GROUPS], names[:_MAX_LINES]
    looks: dict[str, dict[str, Any]] = {
        name: style.line_style(number) | {"markevery": 0.25} for number, name in enumerate(names)
    }
    inches = 0.5 + _PANEL_INCHES * len(groups)
    with style.study_figure(folder, "delays", notes, len(groups), inches) as (figure, panels):
        for axes, group in zip(panels, groups, strict=True):
            own = rows[(rows.group == group) & rows.scheduler.isin(names)]
            for name, line in own.groupby("scheduler", sort=False):
                tail = tails.Tail(line.delay_ms.to_numpy(), line.later_share.to_numpy())
                tails.draw_tail(axes, tail, **looks[name])
            for budget in own[["budget_ms", "within_target"]].dropna().drop_duplicates().to_numpy():
                tails.mark_budget(axes, Budget(*budget), "black")
            tails.scale_tails(axes)
            plain_ticks(axes.xaxis, 6)
            axes.set_title(style.shortened(f"group {group}", 48))
        panels[-1].set_xlabel("packet delay (ms)")
        figure.supylabel(tails.LABEL)
        entries: list[Entry] = [
            (Line2D([], [], **look), style.shortened(name, 50)) for name, look in looks.items()
        ]
        if rows.budget_ms.notna().any():
            entries.append((Line2D([], [], color="black", **tails.BUDGET_STYLE), "budget"))
        style.add_legend(figure, entries)
