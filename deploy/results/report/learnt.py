"""The plots of what the UEs had learnt at the end: their value functions, and their bids."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from deploy.results.plotting import new_figure, plain_ticks
from deploy.results.record.folder import LearntUe, RunRecord
from protocol.text import printable

_MAX_PANELS, _TICKS = 4, 6


def learnt_plots(record: RunRecord, ues: Sequence[LearntUe]) -> Iterator[tuple[str, str, Figure]]:
    """Each plot after its title and caption. The UEs are the first of each group."""
    if with_values := [ue for ue in ues if ue.value_function][:_MAX_PANELS]:
        caption = (
            "What a group's first UE had learnt at the end of its time in the cell. It bids the "
            "rate for which the power plus the value of the queue left is least."
        )
        yield "Value function", caption, _value_functions(record, with_values)
    if with_bids := [ue for ue in ues if ue.bid_steps][:_MAX_PANELS]:
        caption = "The rate that a group's first UE would bid at the end of its time in the cell."
        yield "Learnt bids", caption, _bid_maps(record, with_bids)


def _label(axes: Axes, record: RunRecord, ue: LearntUe, x: str, panels: int) -> None:
    axes.set_title(f"UE {ue.id}, {printable(record.summary.ues[ue.id].group)[:24]}", fontsize=10)
    axes.set_xlabel(x)
    plain_ticks(axes.xaxis, _TICKS - panels, are_whole=True)


def _value_functions(record: RunRecord, ues: list[LearntUe]) -> Figure:
    figure, panels = new_figure(len(ues), 10, 3.6)
    states_db, has_states = record.scenario.cell.states_db, False
    colours = ScalarMappable(Normalize(states_db[0], states_db[-1]), colormaps["viridis"])
    for axes, ue in zip(panels, ues, strict=True):
        assert ue.value_function
        queues, curves = ue.value_function.queues, ue.value_function.curves
        has_states |= len(curves) > 1
        for curve, colour in zip(curves, colours.to_rgba(np.array(states_db)), strict=False):
            axes.plot(queues, curve, color=colour if curves[1:] else "C0", lw=1.2)
        _label(axes, record, ue, "queue left (fragments)", len(ues))
    panels[0].set_ylabel("value (watt-slots)")
    if has_states:
        figure.colorbar(colours, ax=panels, label="channel state (dB)")
    return figure


def _bid_maps(record: RunRecord, ues: list[LearntUe]) -> Figure:
    cell = record.scenario.cell
    figure, panels = new_figure(len(ues), 10, 3.6)
    for axes, ue in zip(panels, ues, strict=True):
        result = record.summary.ues[ue.id]
        load = result.fragments_arrived / max(result.slots_present, 1)
        target_ms = np.fmin(result.delay_target_ms, result.budget_ms / 2)
        span = max(int(4 * load * target_ms / cell.slot_ms), 2 * cell.rates[-1])
        queues = np.unique(np.linspace(0, span, 400).astype(int))
        bids = [
            np.array([0, *steps[1::2]])[np.searchsorted(steps[::2], queues, "right")]
            for steps in ue.bid_steps
        ]
        states = np.arange(len(bids))
        mesh = axes.pcolormesh(queues, states, bids, vmin=0, vmax=cell.rates[-1], shading="nearest")
        ticks = states[:: -(-len(states) // 8)]
        axes.set_yticks(ticks, [f"{cell.states_db[state]:g}" for state in ticks])
        _label(axes, record, ue, "queue (fragments)", len(ues))
        axes.grid(False)
    panels[0].set_ylabel("channel state (dB)")
    figure.colorbar(mesh, ax=panels, label="bid (fragments)")
    return figure
