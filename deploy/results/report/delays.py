"""The report's plots of the delay distribution, and of the packets that were late."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from deploy.results import tails
from deploy.results.record.folder import RunRecord
from protocol.arrays import Floats
from protocol.scenario import Group

# Each group that is drawn, after the ids of its UEs.
Numbered = Sequence[tuple[list[int], Group]]


def draw_distributions(
    axes: Axes,
    record: RunRecord,
    numbered: Numbered,
    shown: Sequence[int],
    colours: Mapping[int, str],
) -> str:
    """Gives the caption."""
    by_ue, slot_ms = _tails_of_ues(record), record.scenario.cell.slot_ms
    for ue in (ue for ue in shown if ue in by_ue):
        axes.plot(by_ue[ue].delays_ms, 100 * by_ue[ue].shares, color=colours[ue], lw=0.5, alpha=0.4)
    counted, is_exact = {each.name: each for each in record.learnt.groups}, True
    for ids, group in numbered:
        if own := counted.get(str(group.name)):
            dropped = tails.dropped_of(record.summary.groups[own.name])
            counts = dict(zip(own.delay_slots, own.packets, strict=True))
            tail = tails.tail_of(counts, slot_ms, dropped)
            tails.draw_tail(axes, tail, color=colours[ids[0]], lw=2)
        elif members := {ue: by_ue[ue] for ue in ids if ue in by_ue}:
            delays_ms, shares = _interpolated(record, members)
            axes.plot(delays_ms, 100 * shares, color=colours[ids[0]], lw=2)
            is_exact = False
        if group.budgets:
            tails.mark_budget(axes, group.budgets[-1][1], colours[ids[0]])
    tails.scale_tails(axes)
    caption = "A thin line joins 16 quantiles of one UE. A thick line "
    caption += (
        "counts every packet of a group." if is_exact else "is a group's mean of those lines."
    )
    if record.scenario.has_budget:
        caption += " A UE meets its budget if its line passes below the ◆."
    if record.summary.packets_dropped:
        caption += " A dropped packet is beyond every delay."
    return caption + (" The warm-up is left out." if record.scenario.warmup_slots else "")


def _tails_of_ues(record: RunRecord) -> dict[int, tails.Tail]:
    """The longest delay is drawn with the share of one packet, since the axis has no 0."""
    found = {}
    for ue in (ue for ue in record.learnt.ues if ue.delay_slots):
        result = record.summary.ues[ue.id]
        quantiles = np.array([0, *record.learnt.quantiles[: len(ue.delay_slots)]])
        shares = np.maximum(1 - quantiles, 1 / _packets(record, ue.id))
        delays_ms = np.array([0, *ue.delay_slots]) * record.scenario.cell.slot_ms
        found[ue.id] = tails.Tail(delays_ms, result.loss_share + (1 - result.loss_share) * shares)
    return found


def _packets(record: RunRecord, ue: int) -> int:
    result = record.summary.ues[ue]
    return max(result.packets_arrived - result.warmup_packets_arrived, 1)


def _interpolated(record: RunRecord, by_ue: Mapping[int, tails.Tail]) -> tails.Tail:
    """The mean of these UEs' lines, weighted by their packets."""
    delays_ms = np.linspace(0, max(tail.delays_ms[-1] for tail in by_ue.values()), 300)

    def shares(ue: int, tail: tails.Tail) -> Floats:
        line = np.exp(np.interp(delays_ms, tail.delays_ms, np.log(tail.shares)))
        return np.where(delays_ms <= tail.delays_ms[-1], line, record.summary.ues[ue].loss_share)

    lines = [shares(ue, tail) for ue, tail in by_ue.items()]
    weights = [_packets(record, ue) for ue in by_ue]
    return tails.Tail(delays_ms, np.average(lines, axis=0, weights=weights))


def draw_late_shares(
    axes: Axes, record: RunRecord, numbered: Numbered, colours: Mapping[int, str]
) -> None:
    figures = record.summary.table.figures
    for ids, _ in (each for each in numbered if each[1].budgets):
        axes.plot(
            ids, 100 * (1 - figures.within_share[ids]), "o", color=colours[ids[0]], clip_on=False
        )
        left, right = np.add.outer([-0.5, 0.5], ids)
        axes.hlines(100 * (1 - figures.within_target[ids]), left, right, "black", lw=0.9)
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
