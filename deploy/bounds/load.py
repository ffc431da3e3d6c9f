"""A scenario's load against its capacity and its power floor."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deploy.bounds.floor import Classes, capacity_share, least_power_w
from deploy.bounds.state_law import state_law
from protocol.messages import Part
from protocol.radio import Radio
from protocol.scenario import (
    CellSettings,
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


def _kinds(setup: Scenario, slot: int, traces: Mapping[str, Samples]) -> _Kinds:
    """Count, state law and load of each kind of UE that has traffic at this slot."""
    radio = Radio(setup.cell)
    counts: dict[tuple[tuple[float, ...], float], int] = {}
    for group in setup.group:
        channel = [model for start, model in group.channels if start <= slot][-1]
        traffic = [model for start, model in group.traffics if start <= slot][-1]
        one = Part(group=group, group_first_id=0, first_id=0, count=1)
        load = make_source(traffic, setup.cell, one, setup.seed, traces).load
        if load > 1e-12:
            kind = (tuple(state_law(channel, radio, setup.cell.slot_ms, traces).tolist()), load)
            counts[kind] = counts.get(kind, 0) + group.count
    return tuple((count, law, count * load) for (law, load), count in counts.items())


def _classes(kinds: _Kinds) -> Classes:
    return Classes(*(np.array(column, float) for column in zip(*kinds, strict=True)))


@lru_cache(maxsize=64)
def _share(cell_radio: "_RadioKey", kinds: _Kinds) -> float:
    radio = cell_radio.radio()
    if len(kinds) > MAX_CLASSES:  # one UE sends in a slot, so the top rate is a sure limit
        return sum(load for *_, load in kinds) / max(radio.rates[max(radio.top_bids)], 1e-9)
    return capacity_share(radio, _classes(kinds)) if kinds else 0.0


@lru_cache(maxsize=64)
def _floor_w(cell_radio: "_RadioKey", kinds: _Kinds) -> float | None:
    return least_power_w(cell_radio.radio(), _classes(kinds)) if kinds else 0.0


class _RadioKey(NamedTuple):
    """The settings that shape a radio, hashable, so that a study solves each cell once."""

    slot_ms: float
    bandwidth_mhz: float
    peak_power_w: float
    fragment_bits: int
    rates: tuple[int, ...]
    edges_db: tuple[float, ...]
    states_db: tuple[float, ...]

    def radio(self) -> Radio:
        return Radio(CellSettings(**self._asdict()))


def load_bounds(setup: Scenario, traces: Mapping[str, Samples]) -> LoadBounds:
    key = _RadioKey(*(getattr(setup.cell, name) for name in _RadioKey._fields))
    starts = sorted({0, *(c.slot for g in setup.group for c in g.changes if c.slot < setup.slots)})
    periods = [_kinds(setup, slot, traces) for slot in starts[:20]]
    share, kinds = max((_share(key, kinds), kinds) for kinds in periods)
    load = sum(load for *_, load in kinds)
    many = len(kinds) > MAX_CLASSES
    # The floor holds for a steady load on channels drawn afresh in each slot. A trace or slow
    # fading shows a finite run too little of its law for the floor to bound that run.
    steady = len(starts) == 1 and not any(
        isinstance(g.channel, TraceFile) or isinstance(g.traffic, TraceFile) or g.channel.doppler_hz
        for g in setup.group
    )
    total_w = _floor_w(key, kinds) if steady and share < 1 and not many else None
    return LoadBounds(
        load,
        None if many and share < 1 else min(share, 1e9),
        None if total_w is None else total_w / setup.ues,
    )
