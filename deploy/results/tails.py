"""Draws a delay distribution as its tail: the share of the packets that took longer."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from protocol.arrays import Floats
from protocol.summary import GroupResult
from protocol.targets import Budget
from protocol.text import plain

LABEL = "packets not sent by then (%)"
BUDGET_STYLE: dict[str, Any] = {"marker": "D", "ms": 4, "ls": "none", "zorder": 3}


class Tail(NamedTuple):
    """It starts at a delay of 0, and steps down at each later one."""

    delays_ms: Floats
    shares: Floats


def tail_of(packets_by_delay: Mapping[int, int], slot_ms: float, dropped: float) -> Tail:
    """A dropped packet is never sent, and so is beyond every delay."""
    delay_slots, packets = np.transpose([(0, 0), *sorted(packets_by_delay.items())])
    offered = packets.sum() + dropped
    return Tail((delay_slots * slot_ms).round(9), (offered - packets.cumsum()) / offered)


def dropped_of(group: GroupResult) -> float:
    """Its dropped packets. With a warm-up, they are scaled to the packets that came after that."""
    warmup_share = group.warmup_packets_arrived / max(group.packets_arrived, 1)
    return group.packets_dropped * (1 - warmup_share)


def draw_tail(axes: Axes, tail: Tail, **style: Any) -> Line2D:
    return axes.step(tail.delays_ms, 100 * tail.shares, where="post", **style)[0]


def mark_budget(axes: Axes, budget: Budget, colour: str) -> None:
    """A tail that passes below the mark meets the budget."""
    axes.axvline(budget.delay_ms, color=colour, ls=":", lw=0.9)
    if budget.within < 1:
        axes.plot(budget.delay_ms, 100 * (1 - budget.within), color=colour, **BUDGET_STYLE)


def scale_tails(axes: Axes) -> None:
    """Call it once all is drawn. A share of 0 runs off the bottom."""
    values = np.concatenate([np.ravel(line.get_ydata()) for line in axes.lines])
    axes.set_yscale("log")
    axes.set_ylim(min(values[values > 0].min(initial=1), 1) / 2, 130)
    axes.yaxis.set_major_formatter(lambda value, _: plain(value, 6))
    axes.yaxis.set_minor_formatter("")
    axes.set_xlim(left=0)
