"""Checks a welcome as a whole. The codec has checked only each value on its own."""

from itertools import pairwise

import numpy as np
from msgspec import UNSET, UnsetType

from protocol.codebook import Codebook
from protocol.errors import PeerError
from protocol.messages import Welcome
from protocol.scenario import MAX_PACKETS_PER_SLOT, MAX_UES, Samples, UeCell
from protocol.ue_settings import Replay, UeGroup


def check_welcome(welcome: Welcome, count: int) -> None:
    """Raise PeerError unless a process of `count` UEs can run on it."""
    try:
        sound = (
            sum(part.count for part in welcome.parts) == count
            and all(part.first_id + part.count <= MAX_UES for part in welcome.parts)
            and len(set(welcome.reports)) == len(welcome.reports)
            and welcome.cell.scheme.has_prices == _is_sound(welcome.codebook)
        )
        for part in welcome.parts:
            sound = sound and all(a < b for (a, _), (b, _) in pairwise(part.group.traffics))
            sound = sound and _has_sound_targets(part.group, welcome.cell.slot_ms)
            for _, traffic in part.group.traffics:
                welcome.cell.check_traffic(traffic)
                if isinstance(traffic, Replay):
                    sound = sound and _can_replay(welcome.traces[traffic.key], welcome.cell)
    except (KeyError, ValueError):
        sound = False
    if not sound:
        raise PeerError("out_of_range")


def _has_sound_targets(group: UeGroup, slot_ms: float) -> bool:
    budgets_ms = [(slot, budget.delay_ms) for slot, budget in group.budget_changes]
    for first_ms, later in ((group.delay_ms, group.delay_changes), (group.budget_ms, budgets_ms)):
        targets = [(0, first_ms or slot_ms), *later]
        if any(a >= b for (a, _), (b, _) in pairwise(targets)):
            return False
        if any(target_ms < slot_ms for _, target_ms in targets):
            return False
    return bool(group.delay_ms or (group.budget_ms and not group.delay_changes))


def _is_sound(codebook: Codebook | UnsetType) -> bool:
    if codebook is UNSET:
        return False
    prices_w = (codebook.lowest_price_w, codebook.top_price_w)
    return all(a < b for a, b in [prices_w, *pairwise(codebook.queue_levels)])


def _can_replay(trace: Samples, cell: UeCell) -> bool:
    times_s, bits = np.frombuffer(trace.times_s, "<f8"), np.frombuffer(trace.values, "<f8")
    slots = trace.period_s * 1e3 / cell.slot_ms
    return bool(
        0 < len(times_s) == len(bits) <= MAX_PACKETS_PER_SLOT * slots
        and np.all((times_s >= 0) & (times_s <= trace.period_s))
        and np.all(times_s[1:] >= times_s[:-1])
        and np.all((bits > 0) & (bits < 1e15))
    )
