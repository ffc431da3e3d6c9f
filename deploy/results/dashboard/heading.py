"""The two lines at the top of every view: what runs, whether it is well, and how far it is."""

from typing import NamedTuple

from rich.segment import Segment
from rich.style import Style

from deploy.results.dashboard.lines import Line, apart, flow, text, width_of
from deploy.results.dashboard.styles import ACCENT, BAD, BOLD, DIM, GOOD, SELECTED, TITLE, WARN
from protocol.scenario import MAX_SLOTS
from protocol.snapshot import Snapshot
from protocol.text import plain

_NO_ANSWER_S = 2.0
_SHORTEST_BAR = 6


class Health(NamedTuple):
    words: str
    style: Style


def health_of(now: Snapshot, silent_s: float) -> Health:
    """The first case that holds decides."""
    is_full = now.present == now.ues
    present = f"{now.present:,} of {now.ues:,} UEs{'' if is_full else ' present'}"
    if_partial = "" if is_full else f": {present}"
    paused = "paused, " if now.is_paused_by_user else ""
    if now.phase in ("stopping", "done"):
        return Health("ending", WARN)
    if silent_s > _NO_ANSWER_S:
        return Health(f"no answer for {silent_s:.0f} s", BAD)
    if now.is_open and now.lost == now.present:
        lost = f"{now.lost:,} lost, " if now.lost else ""
        return Health(f"{paused}{lost}waiting for a UE to join", BAD if now.lost else WARN)
    if now.phase == "joining":
        return Health(f"joining: {now.attached:,} of {now.ues:,} UEs", WARN)
    if now.lost:
        return Health(f"{paused}{now.lost:,} of {now.present:,} UEs lost", BAD)
    if now.silent_ues:
        return Health(f"{paused}{now.silent_ues:,} of {now.present:,} UEs silent", BAD)
    if now.kept_pace is False:
        return Health(f"{paused}behind the clock{if_partial}", BAD)
    if now.is_paused_by_user:
        return Health(f"paused{if_partial}", WARN)
    return Health(f"running: {present}", GOOD if now.present else WARN)


def title_line(now: Snapshot, health: Health, width: int) -> Line:
    badge = [Segment(f" {health.words} ", health.style + SELECTED)]
    room = width - width_of(badge) - 1
    clock = "real time" if now.realtime else "lockstep" if now.lag_p99_ms is None else "paced"
    scheduler = " + ".join(filter(None, [", ".join(now.learners), now.policy]))
    name = [Segment("slotbid ", TITLE), text(now.scenario, BOLD, max(room // 2, 10))]
    parts = [[text(f"· {part}", DIM)] for part in (scheduler, now.signalling, clock, now.run)]
    left = flow([name, *parts], room, 1, gap=1)
    return apart(left[0] if left else [], badge, width)


def progress_line(now: Snapshot, slots_per_s: float | None, width: int) -> Line:
    """A cell that runs until it is stopped has no bar."""
    of_all = "" if now.slots == MAX_SLOTS else f" of {now.slots:,}"
    parts = [[Segment(f"{now.slot:,}", BOLD), Segment(f"{of_all} slots", DIM)]]
    if now.speed is not None:
        parts.append([Segment("speed ", DIM), Segment(f"{plain(now.speed)}×", BOLD)])
    if slots_per_s and now.phase == "running":
        parts.append([Segment(plain(slots_per_s, 2), BOLD), Segment(" slots/s", DIM)])
    words = [segment for line in flow(parts, width, 1, gap=2) for segment in line]
    length = width - width_of(words) - 2
    if not of_all or length < _SHORTEST_BAR:
        return words
    done = int(length * min(now.slot / max(now.slots, 1), 1))
    return [Segment("━" * done, ACCENT), Segment("─" * (length - done) + "  ", DIM), *words]
