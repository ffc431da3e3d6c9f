"""A scenario's load against its capacity and its power floor."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from deploy.scenario.bounds.floor import Classes, capacity_share, least_power_w
from deploy.scenario.bounds.state_law import state_law
from protocol.messages import Part
from protocol.radio import Radio
from protocol.scenario import (
    CellSettings,
    Channel,
    Samples,
    Scenario,
    TraceFile,
)
from ue.traffic import make_source

# Past this many distinct kinds of UE, the searches take too long to run before every start.
MAX_CLASSES = 50
_Kinds = tuple[tuple[int, tuple[float, ...], float], ...]


class LoadBounds(NamedTuple):
    """`share` is the load over the capacity, in the run's heaviest period."""

    load: float
    share: float | None
    floor_w: float | None
    no_floor_reason: str | None


def _kinds(setup: Scenario, slot: int, traces: Mapping[str, Samples]) -> _Kinds:
    """Count, state law and load of each kind of UE that has traffic at this slot."""
    counts: dict[tuple[tuple[float, ...], float], int] = {}
    laws: dict[Channel, tuple[float, ...]] = {}
    for group in setup.group:
        channel = [model for start, model in group.channels if start <= slot][-1]
        traffic = [model for start, model in group.traffics if start <= slot][-1]
        one = Part(group=group, group_first_id=0, first_id=0, count=1)
        load = make_source(traffic, setup.cell, one, setup.seed, traces).load
        if load > 1e-12:
            if channel not in laws:
                laws[channel] = tuple(state_law(channel, setup.cell, traces).tolist())
            counts[laws[channel], load] = counts.get((laws[channel], load), 0) + group.count
    return tuple((count, law, count * load) for (law, load), count in counts.items())


def _classes(kinds: _Kinds) -> Classes:
    return Classes(*(np.array(column, float) for column in zip(*kinds, strict=True)))


@lru_cache(maxsize=64)
def _share(cell_json: bytes, kinds: _Kinds) -> float:
    """The settings are given as bytes, so that a study solves each cell once."""
    cell = msgspec.json.decode(cell_json, type=CellSettings)
    radio = Radio(cell)
    if len(kinds) <= MAX_CLASSES and cell.subbands == 1:
        return capacity_share(radio, _classes(kinds)) if kinds else 0.0
    # Two sure limits: no sub-band carries more than the top rate, and no UE more than its R̂.
    peak_rates = np.array(radio.rates)[list(radio.top_bids)] + 1e-9
    shares = [load / count / float(peak_rates @ law) for count, law, load in kinds]
    return max([sum(load for *_, load in kinds) / cell.subbands / float(peak_rates.max()), *shares])


@lru_cache(maxsize=64)
def _floor_w(cell_json: bytes, kinds: _Kinds) -> float | None:
    radio = Radio(msgspec.json.decode(cell_json, type=CellSettings))
    return least_power_w(radio, _classes(kinds)) if kinds else 0.0


def _why_no_floor(setup: Scenario, periods: int, kinds: _Kinds, share: float) -> str | None:
    """The floor holds for a steady load, all carried, on channels drawn afresh in each slot.

    A trace or slow fading shows a finite run too little of its law for the floor to bound that run.
    """
    cell, groups = setup.cell, setup.group
    models = [model for group in groups for model in (group.channel, group.traffic)]
    reasons = {
        "a UE is live": bool(setup.live_ids),
        "it has a trace": any(isinstance(model, TraceFile) for model in models),
        "its fading is slow": any(group.channel.doppler_hz for group in groups),
        "it changes in mid-run": periods > 1,
        "it has sub-bands": cell.subbands > 1,
        "transmissions can fail": cell.has_errors,
        "buffers can drop packets": any(group.buffer_packets for group in groups),
        "the load is above the capacity": share >= 1,
        f"it has over {MAX_CLASSES} kinds of UE": len(kinds) > MAX_CLASSES,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def load_bounds(setup: Scenario, traces: Mapping[str, Samples]) -> LoadBounds:
    cell = setup.cell
    key = msgspec.json.encode(replace(cell, policy="max-rate", policy_options={}))
    starts = sorted({0, *(c.slot for g in setup.group for c in g.changes if c.slot < setup.slots)})
    periods = [_kinds(setup, slot, traces) for slot in starts[:20]]
    share, kinds = max((_share(key, kinds), kinds) for kinds in periods)
    reason = _why_no_floor(setup, len(starts), kinds, share)
    total_w = None if reason else _floor_w(key, kinds)
    # Here the share is only a lower limit, which says nothing unless it is an overload.
    rough = len(kinds) > MAX_CLASSES or cell.subbands > 1 or cell.has_errors or setup.live_ids
    return LoadBounds(
        sum(load for *_, load in kinds),
        None if rough and share < 1 else min(share, 1e9),
        None if total_w is None else total_w / setup.ues,
        reason or ("its search did not close" if total_w is None else None),
    )
