"""A UE's learnt bids, over its queue and its channel state."""

from bisect import bisect_right
from collections.abc import Sequence

from rich.segment import Segment
from rich.style import Style

from deploy.results.dashboard.chart import round_step
from deploy.results.dashboard.lines import Line, joined, rule, wrapped
from deploy.results.dashboard.styles import DIM
from protocol.snapshot import OpenedUe, Snapshot

# From the lowest rate above 0 to the highest: blue, through red, to yellow.
_SHADES = [Style(color="color(231)", bgcolor=f"color({n})") for n in (18, 55, 91, 126, 161)]
_SHADES += [Style(color="color(16)", bgcolor=f"color({n})") for n in (208, 220)]
_HERE = Style(color="color(16)", bgcolor="color(231)", bold=True, underline=True)
# The map reaches about this many times the queue that meets the target.
_SPAN_TARGETS = 2
_TITLE = "Bids by state and queue"


def bid_map(now: Snapshot, ue: OpenedUe, width: int, height: int) -> list[Line]:
    states, rows = len(now.states_db), height - 2
    if not ue.outcome or len(ue.outcome.bid_steps) != states:
        reason = "This learner gives no map." if ue.outcome else "Its process has not sent them."
        reason = "The UE is not in the cell." if ue.row.status == "absent" else reason
        return [rule(_TITLE, width), [], *wrapped(reason, width, DIM)]
    if rows < 2:
        return []
    labels = [f"{state} " for state in range(states)]
    if width > 35:
        labels = [f"{state}:{db:6.1f} dB " for state, db in enumerate(now.states_db)]
    margin, letters = max(len("queue "), *map(len, labels)), len(str(now.top_rate))
    # By Little's law (3), the queue at the target holds the arrivals of that many slots.
    load = ue.row.result.fragments_arrived / max(ue.row.result.slots_present, 1)
    span = max(_SPAN_TARGETS * load * ue.row.targets_ms[-1][1] / now.slot_ms, 2 * now.top_rate)
    cell_width = letters + 1 if width > 50 or letters > 1 else 1
    columns = max((width - margin) // cell_width, 1)
    step = int(max(round_step(span / columns / 1.5), 1))
    queues = range(0, columns * step, step)

    is_current = now.is_paused_by_user and ue.outcome_slot == now.slot - 1
    own_state = ue.row.state if is_current else None
    here = own_state, min(ue.outcome.counters.fragments_queued // step, columns - 1)
    lines = [rule(_TITLE, width)]
    shown = _state_rows(ue.outcome.bid_steps, queues[-1], rows)
    if own_state is not None and rows < states:
        nearest = min(range(rows), key=lambda row: abs(shown[row][0] - own_state))
        shown[nearest] = own_state, True
    for state, is_first in shown:
        cells = []
        for column, queue in enumerate(queues):
            rate = _rate_at(ue.outcome.bid_steps[state], queue)
            shade = _HERE if (state, column) == here else _shade(rate, now.top_rate)
            cells.append(
                (f"{(rate or '·') if is_first else '':>{letters}}".ljust(cell_width), shade)
            )
        label = Segment(f"{labels[state] if is_first else '':>{margin}}", DIM)
        lines.append([label, *joined(cells)])
    return [*lines, [Segment("queue ".rjust(margin) + _queue_labels(queues, cell_width), DIM)]]


def _state_rows(
    bid_steps: Sequence[Sequence[int]], last_queue: int, rows: int
) -> list[tuple[int, bool]]:
    """The state of each line from the top, and whether the line is that state's first.

    With too few lines, the low states that have no bid on the map are the first to be left out.
    """
    states = len(bid_steps)
    if rows < states:
        with_bids = (state for state, steps in enumerate(bid_steps) if _rate_at(steps, last_queue))
        lowest = min(next(with_bids, states), states - rows)
        shares = [row / (rows - 1) for row in reversed(range(rows))]
        return [(round(lowest + (states - 1 - lowest) * share), True) for share in shares]
    return [(state, not n) for state in reversed(range(states)) for n in range(rows // states)]


def _rate_at(steps: Sequence[int], queue: int) -> int:
    return [0, *steps[1::2]][bisect_right(steps[:-1:2], queue)]


def _shade(rate: int, top_rate: int) -> Style:
    place = -(-rate * len(_SHADES) // max(top_rate, rate, 1)) - 1
    return _SHADES[place] if rate else DIM


def _queue_labels(queues: range, cell_width: int) -> str:
    every = max(int(round_step((len(f"{queues[-1]:,}") + 2) / cell_width)), 5)
    labels = ""
    for column in range(0, len(queues), every):
        label = f"{queues[column]:,}"
        if column * cell_width + len(label) <= len(queues) * cell_width:
            labels = labels.ljust(column * cell_width) + label
    return labels
