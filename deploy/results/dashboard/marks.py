"""The marks on a chart's time axis: changes, and UEs that join or leave."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Literal

from rich.segment import Segment
from rich.style import Style

from deploy.results.dashboard.lines import Line
from deploy.results.dashboard.styles import BOLD, CHANGE, DIM, JOIN, LEAVE
from protocol.snapshot import Snapshot, Turnover

Mark = tuple[int, Literal["change", "join", "leave"]]  # a slot, and what happened in it
Signs = dict[int, tuple[str, Style]]  # by column
_SIGNS = {"change": ("▲", CHANGE), "join": ("↑", JOIN), "leave": ("↓", LEAVE)}
_JOIN_AND_LEAVE = ("↕", BOLD)
# More dotted lines than this would bury the curves.
_MAX_TURNOVER_LINES = 4


def marks_of(now: Snapshot) -> list[Mark]:
    """From the start of the timeline on. A snapshot lists only the latest turnovers, and the
    earlier ones show in the number of UEs at each sample."""
    first_listed = now.turnovers[0].slot if now.turnovers else 0
    earlier = [
        Turnover(after.slot, max(step := after.present - before.present, 0), max(-step, 0))
        for before, after in pairwise(now.timeline)
        if before.slot and after.slot <= first_listed
    ]
    turnovers = [*earlier, *now.turnovers]
    marks: list[Mark] = [(slot, "change") for slot in now.change_slots]
    marks += [(each.slot, "join") for each in turnovers if each.joined]
    marks += [(each.slot, "leave") for each in turnovers if each.left]
    return [mark for mark in marks if not now.timeline or mark[0] >= now.timeline[0].slot]


def signs_of(marks: Sequence[Mark], column_of: Callable[[float], int]) -> tuple[Signs, Signs]:
    """The signs on the axis, and those of the lines above it. A burst of turnovers has one line."""
    changes, joins, leaves = ({column_of(x) for x, own in marks if own == kind} for kind in _SIGNS)
    turnovers = dict.fromkeys(joins, _SIGNS["join"]) | dict.fromkeys(leaves, _SIGNS["leave"])
    turnovers |= dict.fromkeys(joins & leaves, _JOIN_AND_LEAVE)
    lines = {x: ("·", sign[1]) for x, sign in turnovers.items() if turnovers.get(x - 1) != sign}
    lines = lines if len(lines) <= _MAX_TURNOVER_LINES else {}
    axis = dict.fromkeys(changes, _SIGNS["change"]) | turnovers
    return axis, lines | dict.fromkeys(changes, ("┊", CHANGE))


def legend_of(marks: Sequence[Mark]) -> list[Line]:
    kinds = dict.fromkeys(kind for _, kind in marks)
    return [[Segment(*_SIGNS[kind]), Segment(f" {kind}", DIM)] for kind in kinds]
