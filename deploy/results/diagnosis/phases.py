"""Finds traffic whose timing no seed moves against other traffic, or against the UEs' reports."""

import shlex
from collections import defaultdict
from collections.abc import Iterator, Set

import numpy as np
from msgspec import UNSET

from deploy.scenario.file import group_key
from protocol.arrays import Bools, Ints
from protocol.models import Periodic, Traffic, TrafficTrace, Video
from protocol.notes import Note
from protocol.scenario import Scenario

# Periods are compared in whole ticks, since one may hold a part of a slot.
_TICKS_PER_SLOT = 1_000
# A cell that changes is looked at only after its first so many changes.
_MAX_CHANGES = 20
_MAX_NAMED = 3
_REPORT_CYCLES = {
    "report_period_slots": "the report period",
    "sr_period_slots": "the turns for scheduling requests",
}


def explain_phases(setup: Scenario, slots: int, absent: Set[str] = frozenset()) -> Iterator[Note]:
    """Gives the notes of the first slot that has any. The `absent` groups never had a UE."""
    for slot in [0, *(slot for slot in setup.change_slots[:_MAX_CHANGES] if slot < slots)]:
        traffics = {
            number: group.models_at(slot)[1]
            for number, group in enumerate(setup.group)
            if group.name not in absent
        }
        if notes := [*_locked_periods(setup, slot, traffics), *_shared_traces(setup, traffics)]:
            yield from notes
            return


def _locked_periods(setup: Scenario, slot: int, traffics: dict[int, Traffic]) -> Iterator[Note]:
    """Traffic that gives its `phase` is as its user chose it, and is not named."""
    cell, periods_ms = setup.cell, {}
    for number, traffic in traffics.items():
        if isinstance(traffic, Periodic | Video) and traffic.phase is UNSET:
            periods_ms[number] = traffic.period_ms
    numbers = np.array(list(periods_ms))
    ticks = np.rint(np.array([*periods_ms.values()]) / cell.slot_ms * _TICKS_PER_SLOT).astype(int)
    locks = {
        words: _are_locked(ticks, getattr(cell, key) * _TICKS_PER_SLOT)
        for key, words in _REPORT_CYCLES.items()
        if key in cell.scheme.keys
    }
    pairs = _are_locked(ticks[:, None], ticks)
    np.fill_diagonal(pairs, False)
    locks["that of other groups"] = pairs.sum(axis=1) > 0
    if locked := numbers[np.any(list(locks.values()), axis=0)].tolist():
        causes = " and ".join(what for what, is_locked in locks.items() if is_locked.any())
        option = shlex.quote(f"{_traffic_key(setup, locked[0], slot)}.phase=random")
        yield Note(
            f"The periodic traffic of {_names(setup, locked)} has a phase that is locked to "
            f"{causes} on every seed, so the delays hold only for that alignment.",
            f"Give each such group independent phases, as with --set {option}",
            topic="locked phase",
        )


def _are_locked(ticks: Ints, other_ticks: Ints | int) -> Bools:
    """Two cycles meet at every offset in turn, unless their periods share a factor of slots."""
    are_locked: Bools = np.gcd(ticks, other_ticks) >= 2 * _TICKS_PER_SLOT
    return are_locked


def _shared_traces(setup: Scenario, traffics: dict[int, Traffic]) -> Iterator[Note]:
    players = defaultdict(list)
    for number, traffic in traffics.items():
        if isinstance(traffic, TrafficTrace):
            players[traffic.key, traffic.start == "random"].append(number)
    if len(numbers := max(players.values(), key=len, default=[])) > 1:
        yield Note(
            f"The first UEs of {_names(setup, numbers)} play the same traffic trace from the same "
            "place, so their packets always arrive together.",
            "The UEs of one group start spread around its trace.",
            topic="shared trace",
        )


def _traffic_key(setup: Scenario, number: int, slot: int) -> str:
    """Names the traffic that a group has in this slot, as `--set` does."""
    key, changes = group_key(setup, number), setup.group[number].changes
    made = [n for n, change in enumerate(changes) if change.traffic and change.slot <= slot]
    return f"{key}.changes.{made[-1]}.traffic" if made else f"{key}.traffic"


def _names(setup: Scenario, numbers: list[int]) -> str:
    names = ", ".join(str(setup.group[number].name) for number in numbers[:_MAX_NAMED])
    more = f" and {len(numbers) - _MAX_NAMED} more" if numbers[_MAX_NAMED:] else ""
    return f"group{'s' if numbers[1:] else ''} {names}{more}"
