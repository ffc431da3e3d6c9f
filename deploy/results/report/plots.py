"""The plots of a run's report."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from deploy.results import tails
from deploy.results.plotting import log_scale_with_zero, new_figure, plain_ticks
from deploy.results.record.folder import RunRecord
from deploy.results.report.delays import draw_distributions, draw_late_shares
from deploy.results.report.learnt import learnt_plots
from deploy.results.report.logs import Series, read_series, read_stays
from deploy.scenario.stays import Stays
from protocol.arrays import Floats
from protocol.scenario import Group
from protocol.snapshot import Event
from protocol.text import printable

# Of a large cell, the plots follow this many UEs, evenly spread, and name this many groups.
_MAX_UES, _MAX_GROUPS = 60, 10
_MAX_POINTS, _MAX_BARS, _MAX_MARKS = 100, 200, 100
# A panel of half the page has room for this many numbers of five digits.
_X_TICKS = 6


class _Marks(NamedTuple):
    slots: list[int]
    colour: str
    meaning: str
    marker: str = ""  # with one, they stand on the top edge, since there may be hundreds


def _marks(record: RunRecord, stays: Stays, events: list[Event]) -> list[_Marks]:
    def slots_of(kind: str) -> list[int]:
        return sorted({event.slot for event in events if event.kind == kind})

    def in_mid_run(slots: Iterable[int]) -> list[int]:
        return sorted({slot for slot in slots if 0 < slot < record.summary.slots})

    changes = in_mid_run(
        change.slot
        for group in record.scenario.group
        for change in group.changes
        if change.is_more_than_presence
    )
    warmup_end = in_mid_run([record.summary.warmup_slots])
    marks = [
        _Marks(warmup_end, "#1f77b4", "The plot includes the warm-up, up to the blue line."),
        _Marks(changes, "#d99a00", "Yellow lines are changes of a load, a channel or a target."),
        _Marks(in_mid_run(stays.starts), "#2ca02c", "At a green ▲ UEs joined.", "^"),
        _Marks(in_mid_run(stays.stops), "#9467bd", "At a purple ▼ UEs left.", "v"),
        _Marks(slots_of("lost"), "#d62728", "At a red line a process was lost."),
        _Marks(slots_of("returned"), "#7f7f7f", "At a grey line one returned."),
    ]
    return [mark for mark in marks if mark.slots]


def _draw_marks(axes: Axes, marks: list[_Marks]) -> None:
    for mark in marks:
        if mark.marker:
            places, edge = (mark.slots, [1.02] * len(mark.slots)), axes.get_xaxis_transform()
            axes.plot(*places, mark.marker, color=mark.colour, transform=edge, clip_on=False)
        else:
            for slot in mark.slots[:_MAX_MARKS]:
                axes.axvline(slot, color=mark.colour, ls=":", lw=1.3)


def _draw_target(axes: Axes, group: Group, slots: int) -> None:
    targets = [(slot, ms) for slot, ms in group.delay_targets_ms if slot < max(slots, 1)]
    starts, targets_ms = zip(*targets, strict=True)
    axes.stairs(targets_ms, [*starts, slots], baseline=None, color="black", ls="--", lw=0.9)


def _ratios(sums: Floats, counts: Floats) -> Floats:
    """NaN where nothing was counted, which leaves a gap in a line."""
    return sums / np.where(counts > 0, counts, np.nan)


def _label(axes: Axes, x: str, y: str) -> None:
    """Longer numbers get fewer ticks."""
    axes.set(xlabel=x, ylabel=y)
    plain_ticks(
        axes.xaxis, _X_TICKS if axes.get_xlim()[1] < 1e6 else 3, are_whole=x in ("slot", "UE")
    )
    if axes.get_yscale() == "linear":
        plain_ticks(axes.yaxis, _X_TICKS)


def _draw_line(axes: Axes, slots: Floats, values: Floats, **style: Any) -> None:
    """A point between two gaps gets a dot, since no line would show it."""
    is_known = np.pad(np.isfinite(values), 1)
    is_alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
    axes.plot(slots, values, marker=".", markevery=np.flatnonzero(is_alone).tolist(), **style)


def _ues_over_time(stays: Stays, slots: int) -> Figure:
    figure, (axes,) = new_figure(1, 10, 2.4)
    edges, counts = stays.head_counts(slots)
    axes.stairs(counts, edges, fill=True, alpha=0.6)
    _label(axes, "slot", "UEs present")
    plain_ticks(axes.yaxis, _X_TICKS, are_whole=True)
    return figure


def _power_over_time(record: RunRecord, series: Series, marks: list[_Marks]) -> Figure:
    figure, (recent, so_far) = new_figure(2, 10, 3.8)
    step = max(1, len(series.slots) // _MAX_POINTS)
    gains = (np.diff(sums[::step], prepend=0) for sums in (series.energies, series.ue_slots))
    _draw_line(recent, series.slots[::step], _ratios(*gains), lw=1.2)
    _draw_line(so_far, series.slots, _ratios(series.energies, series.ue_slots), lw=1.5)
    for axes, label in (
        (recent, "recent power (W per UE)"),
        (so_far, "mean power so far (W per UE)"),
    ):
        if floor_w := record.summary.power_floor_w:
            axes.axhline(floor_w, color="black", ls="--", lw=0.9)
        _draw_marks(axes, marks)
        _label(axes, "slot", label)
    return figure


def plots(record: RunRecord, events: list[Event]) -> Iterator[tuple[str, str, Figure]]:
    """Each plot after its title and caption."""
    summary, stays = record.summary, read_stays(record)
    # Each group that has had a UE in the cell, after the ids of those UEs.
    numbered = [
        (members, group)
        for ids, group in record.scenario.numbered_groups()
        if (members := [ue for ue in ids if summary.ues[ue].slots_present or not summary.slots])
    ]
    if not numbered:
        return
    colours = {ue: f"C{number % 10}" for number, (ids, _) in enumerate(numbered) for ue in ids}
    present = list(colours)
    shown = sorted({present[int(place)] for place in np.linspace(0, len(present) - 1, _MAX_UES)})
    which = "each UE" if len(shown) == len(colours) else f"each of {len(shown)} UEs"

    def finish(axes: Axes, x: str, y: str) -> None:
        _label(axes, x, y)
        named = numbered[:_MAX_GROUPS]
        lines = [Line2D([], [], color=colours[ids[0]]) for ids, _ in named]
        labels = [" " + printable(group.name or "")[:30] for _, group in named]
        axes.figure.legend(lines, labels, loc="outside upper center", ncols=5)

    all_series, marks = read_series(record, stays, shown), _marks(record, stays, events)
    slots, series = all_series.slots, all_series.by_ue
    marks_caption = "".join(f" {mark.meaning}" for mark in marks)
    if any(mark.marker for mark in marks):
        caption = "In the plots below, a UE's line has a gap while it is away."
        yield "UEs in the cell", caption, _ues_over_time(stays, summary.slots)

    caption = "The mean of the UEs in the cell."
    caption += " The floor is dashed." if summary.power_floor_w else ""
    yield "Power over time", caption + marks_caption, _power_over_time(record, all_series, marks)

    figure, (recent, so_far) = new_figure(2, 10, 3.8)
    for ue, rows in series.items():
        step = max(1, len(rows) // _MAX_POINTS)
        windows = np.ma.masked_invalid(rows[: len(rows) // step * step, 0]).reshape(-1, step)
        means_ms = windows.mean(1).filled(np.nan)
        _draw_line(recent, slots[step - 1 :: step], means_ms, color=colours[ue], lw=0.7, alpha=0.5)
        _draw_line(so_far, slots, rows[:, 1], color=colours[ue], lw=0.9, alpha=0.7)
    caption = f"A line for {which}. Targets are dashed."
    if not all(group.mean_targets_ms for _, group in numbered):
        caption += " So is the budget of a group that has no mean target."
    for _, group in numbered[:_MAX_GROUPS]:
        _draw_target(recent, group, summary.slots)
        if not group.mean_targets_ms[1:]:
            _draw_target(so_far, group, summary.slots)
    groups = record.scenario.groups_by_ue
    if retargeted := [ue for ue in shown if groups[ue].mean_targets_ms[1:]]:
        caption += " On the right, a target that changes is pooled over a UE's packets so far."
        for ue in retargeted:
            so_far.plot(slots, series[ue][:, 3], color="black", ls="--", lw=0.5, alpha=0.5)
    for axes in (recent, so_far):
        axes.set_ylim(bottom=0)
        _draw_marks(axes, marks)
    _label(recent, "slot", "recent delay (ms)")
    finish(so_far, "slot", "mean delay so far (ms)")
    yield "Delay over time", caption + marks_caption, figure

    # The UEs of the baseline policies have no multiplier.
    learning = {ue: rows for ue, rows in series.items() if groups[ue].learner != "greedy"}
    if any(map(len, learning.values())):
        figure, (axes,) = new_figure(1, 10, 3.4)
        for ue, rows in learning.items():
            _draw_line(axes, slots, rows[:, 2], color=colours[ue], lw=0.9, alpha=0.7)
        multipliers = np.concatenate([rows[:, 2] for rows in learning.values()])
        log_scale_with_zero(axes, multipliers[np.isfinite(multipliers)])
        _draw_marks(axes, marks)
        finish(axes, "slot", "multiplier")
        yield "Multiplier over time", f"The price of delay that {which} has learnt.", figure

    learnt = {ue.id: ue for ue in record.learnt.ues}
    if any(ue.delay_slots for ue in learnt.values()):
        figure, (axes,) = new_figure(1, 10, 3.4)
        caption = draw_distributions(axes, record, numbered, shown, colours)
        finish(axes, "packet delay (ms)", tails.LABEL)
        yield "Delay distribution", caption, figure

    if summary.cell.packets_with_budget:
        figure, (axes,) = new_figure(1, 10, 3.4)
        draw_late_shares(axes, record, numbered, colours)
        finish(axes, "UE", "late packets (%)")
        yield (
            "Late packets",
            "Of each UE with a budget. A line is the share that it allows.",
            figure,
        )

    figure, (axes,) = new_figure(1, 10, 3.4)
    figures, has_bars = summary.table.figures, present[-1] - present[0] < _MAX_BARS
    for ids, _ in numbered:
        if has_bars:
            axes.bar(ids, figures.power_mean_w[ids], color=colours[ids[0]])
        else:
            size = 6 if len(present) <= _MAX_BARS else 2
            axes.plot(ids, figures.power_mean_w[ids], ".", ms=size, color=colours[ids[0]])
    if floor_w := record.summary.power_floor_w:
        axes.axhline(floor_w, color="black", ls="--", lw=0.9)
    caption = "The dashed line is the floor for the mean of all UEs." if floor_w else ""
    if record.summary.power_signalling_w:
        marker = "_" if len(present) <= _MAX_BARS else ","
        axes.plot(present, figures.power_signalling_w[present], marker, color="black", ms=9)
        caption += " The black marks are the part that signalling takes."
    finish(axes, "UE", "mean power (W)")
    yield "Power of each UE", caption, figure

    if not all(np.isnan(figures.loss_target[present])):
        figure, (axes,) = new_figure(1, 10, 3.4)
        for ids, group in (each for each in numbered if each[1].buffer_packets):
            axes.plot(ids, 100 * figures.loss_share[ids], "o", color=colours[ids[0]])
            axes.hlines(100 * group.loss, ids[0] - 0.5, ids[-1] + 0.5, "black", "dashed")
        axes.set_ylim(bottom=0)
        finish(axes, "UE", "packets dropped (%)")
        yield "Loss", "Of each UE with a bounded buffer. Targets are dashed.", figure

    yield from learnt_plots(record, [learnt[ids[0]] for ids, _ in numbered if ids[0] in learnt])
