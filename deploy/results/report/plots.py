"""The plots of a run's report."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from deploy.results.plotting import log_scale_with_zero, new_figure, plain_ticks
from deploy.results.record.folder import LearntUe, RunRecord
from deploy.results.report.logs import Series, read_series
from protocol.snapshot import Event
from protocol.text import printable

# Of a large cell, the plots follow this many UEs, evenly spread, and name this many groups.
_MAX_UES, _MAX_GROUPS, _MAX_MAPS = 60, 10, 4
_MAX_POINTS, _MAX_BARS, _MAX_MARKS = 100, 200, 100
# A panel of half the page has room for this many numbers of five digits.
_X_TICKS = 6


class _Marks(NamedTuple):
    slots: list[int]
    colour: str
    meaning: str


def _marks(record: RunRecord, events: list[Event]) -> list[_Marks]:
    def slots_of(kind: str) -> list[int]:
        return sorted({event.slot for event in events if event.kind == kind})

    changes = [slot for slot in record.scenario.change_slots if slot < record.summary.slots]
    marks = [
        _Marks(changes, "#d99a00", "Yellow lines are changes of a load or a channel."),
        _Marks(slots_of("lost"), "#d62728", "At a red line a process was lost."),
        _Marks(slots_of("returned"), "#7f7f7f", "At a grey line one returned."),
    ]
    return [mark for mark in marks if mark.slots]


def _draw_marks(axes: Axes, marks: list[_Marks]) -> None:
    for mark in marks:
        for slot in mark.slots[:_MAX_MARKS]:
            axes.axvline(slot, color=mark.colour, ls=":", lw=1.3)


def _label(axes: Axes, x: str, y: str) -> None:
    """Longer numbers get fewer ticks."""
    axes.set(xlabel=x, ylabel=y)
    plain_ticks(
        axes.xaxis, _X_TICKS if axes.get_xlim()[1] < 1e6 else 3, are_whole=x in ("slot", "UE")
    )
    if axes.get_yscale() == "linear":
        plain_ticks(axes.yaxis, _X_TICKS)


def _power_over_time(record: RunRecord, series: Series, marks: list[_Marks]) -> Figure:
    figure, (recent, so_far) = new_figure(2, 10, 3.8)
    step = max(1, len(series.slots) // _MAX_POINTS)
    slots, energies = series.slots[::step], (series.slots * series.powers_w)[::step]
    recent.plot(slots, np.diff(energies, prepend=0) / np.diff(slots, prepend=0), lw=1.2)
    so_far.plot(series.slots, series.powers_w, lw=1.5)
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
    numbered = record.scenario.numbered_groups()
    colours = {ue: f"C{number % 10}" for number, (ids, _) in enumerate(numbered) for ue in ids}
    shown = sorted({*np.linspace(0, len(colours) - 1, _MAX_UES).astype(int).tolist()})
    which = "each UE" if len(shown) == len(colours) else f"each of {len(shown)} UEs"

    def finish(axes: Axes, x: str, y: str) -> None:
        _label(axes, x, y)
        named = numbered[:_MAX_GROUPS]
        lines = [Line2D([], [], color=colours[ids.start]) for ids, _ in named]
        labels = [" " + printable(group.name or "")[:30] for _, group in named]
        axes.figure.legend(lines, labels, loc="outside upper center", ncols=5)

    all_series, marks = read_series(record, shown), _marks(record, events)
    series, marks_caption = all_series.by_ue, "".join(f" {mark.meaning}" for mark in marks)
    caption = "The mean of all UEs." + (
        " The floor is dashed." if record.summary.power_floor_w else ""
    )
    yield "Power over time", caption + marks_caption, _power_over_time(record, all_series, marks)

    figure, (recent, so_far) = new_figure(2, 10, 3.8)
    for ue, rows in series.items():
        step = max(1, len(rows) // _MAX_POINTS)
        windows = np.ma.masked_invalid(rows[: len(rows) // step * step, 1]).reshape(-1, step)
        recent.plot(
            rows[step - 1 :: step, 0], windows.mean(1), color=colours[ue], lw=0.7, alpha=0.5
        )
        so_far.plot(rows[:, 0], rows[:, 2], color=colours[ue], lw=0.9, alpha=0.7)
    for axes in (recent, so_far):
        for _, group in numbered[:_MAX_GROUPS]:
            axes.axhline(group.delay_ms, color="black", ls="--", lw=0.9)
        axes.set_ylim(bottom=0)
        _draw_marks(axes, marks)
    _label(recent, "slot", "recent delay (ms)")
    finish(so_far, "slot", "mean delay so far (ms)")
    yield "Delay over time", f"A line for {which}. Targets are dashed.{marks_caption}", figure

    groups = record.scenario.groups_by_ue
    # The UEs of the baseline policies have no multiplier.
    learning = {ue: rows for ue, rows in series.items() if groups[ue].learner != "greedy"}
    if any(map(len, learning.values())):
        figure, (axes,) = new_figure(1, 10, 3.4)
        for ue, rows in learning.items():
            axes.plot(rows[:, 0], rows[:, 3], color=colours[ue], lw=0.9, alpha=0.7)
        multipliers = np.concatenate([rows[:, 3] for rows in learning.values()])
        log_scale_with_zero(axes, multipliers[np.isfinite(multipliers)])
        _draw_marks(axes, marks)
        finish(axes, "slot", "multiplier")
        yield "Multiplier over time", f"The price of delay that {which} has learnt.", figure

    learnt = {ue.id: ue for ue in record.learnt.ues}
    if learnt:
        figure, (axes,) = new_figure(1, 10, 3.4)
        for ue in (ue for ue in shown if ue in learnt):
            delays_ms = np.array(learnt[ue].delay_slots) * record.scenario.cell.slot_ms
            shares = record.learnt.quantiles[: len(delays_ms)]
            axes.plot(delays_ms, shares, color=colours[ue], lw=0.9, alpha=0.7)
        axes.set_xlim(left=0)
        finish(axes, "packet delay (ms)", "share of packets within it")
        yield "Delay distribution", f"Drawn through 16 quantiles of {which}.", figure

    figure, (axes,) = new_figure(1, 10, 3.4)
    powers_w = [ue.power_mean_w for ue in record.summary.ues]
    for ids, _ in numbered:
        if len(colours) <= _MAX_BARS:
            axes.bar(ids, powers_w[ids.start : ids.stop], color=colours[ids.start])
        else:
            axes.plot(ids, powers_w[ids.start : ids.stop], ".", ms=2, color=colours[ids.start])
    if floor_w := record.summary.power_floor_w:
        axes.axhline(floor_w, color="black", ls="--", lw=0.9)
    caption = "The dashed line is the floor for the mean of all UEs." if floor_w else ""
    if record.summary.power_signalling_w:
        signalling_w = [ue.power_signalling_w for ue in record.summary.ues]
        axes.plot(signalling_w, "_" if len(colours) <= _MAX_BARS else ",", color="black", ms=9)
        caption += " The black marks are the part that signalling takes."
    finish(axes, "UE", "mean power (W)")
    yield "Power of each UE", caption, figure

    if not all(math.isnan(ue.loss_target) for ue in record.summary.ues):
        figure, (axes,) = new_figure(1, 10, 3.4)
        for ids, group in (each for each in numbered if each[1].buffer_packets):
            percents = [100 * record.summary.ues[ue].loss_share for ue in ids]
            axes.plot(ids, percents, "o", color=colours[ids.start])
            axes.hlines(100 * group.loss, ids.start - 0.5, ids.stop - 0.5, "black", "dashed")
        axes.set_ylim(bottom=0)
        finish(axes, "UE", "packets dropped (%)")
        yield "Loss", "Of each UE with a bounded buffer. Targets are dashed.", figure

    firsts = [own for ids, _ in numbered if (own := learnt.get(ids.start)) and own.bid_steps]
    if firsts:
        caption = "The rate that a group's first UE would bid at the end of the run."
        yield "Learnt bids", caption, _bid_maps(record, firsts[:_MAX_MAPS])


def _bid_maps(record: RunRecord, ues: list[LearntUe]) -> Figure:
    cell = record.scenario.cell
    figure, panels = new_figure(len(ues), 10, 3.6)
    for axes, ue in zip(panels, ues, strict=True):
        result = record.summary.ues[ue.id]
        load = result.fragments_arrived / max(record.summary.slots, 1)
        span = max(int(4 * load * result.delay_target_ms / cell.slot_ms), 2 * cell.rates[-1])
        queues = np.unique(np.linspace(0, span, 400).astype(int))
        bids = [
            np.array([0, *steps[1::2]])[np.searchsorted(steps[::2], queues, "right")]
            for steps in ue.bid_steps
        ]
        states = np.arange(len(bids))
        mesh = axes.pcolormesh(queues, states, bids, vmin=0, vmax=cell.rates[-1], shading="nearest")
        ticks = states[:: -(-len(states) // 8)]
        axes.set_yticks(ticks, [f"{cell.states_db[state]:g}" for state in ticks])
        axes.set_title(f"UE {ue.id}, {printable(result.group)[:24]}", fontsize=10)
        axes.set_xlabel("queue (fragments)")
        plain_ticks(axes.xaxis, _X_TICKS - len(ues))
        axes.grid(False)
    panels[0].set_ylabel("channel state (dB)")
    figure.colorbar(mesh, ax=panels, label="bid (fragments)")
    return figure
