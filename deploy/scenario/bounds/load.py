"""A scenario's load against its capacity and its power floor."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from typing import TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from basestation.changes import CHANGES_IN_MID_RUN
from basestation.job import Bounds
from deploy.scenario.bounds.floor import Classes, capacity_share, least_power_w
from deploy.scenario.bounds.states import state_distribution
from protocol.errors import InputError
from protocol.models import TraceFile, Traffic
from protocol.radio import Radio
from protocol.scenario import CellSettings, Samples, Scenario, in_force
from ue.traffic import Source, make_source

# Past this many distinct kinds of UE, the searches take too long to run before every start.
MAX_CLASSES = 50
_Kinds = tuple[tuple[int, tuple[float, ...], float], ...]
_Model = TypeVar("_Model")
# Of a cell with more changes, only the first periods are held against the capacity one by one.
_MAX_PERIODS = 20
# From this share of the capacity, some UE can in effect send nothing, and the rest is rounding.
_INFINITE_SHARE = 1e9
# A slot's packets are all drawn at once, also those that a full buffer drops.
_MAX_CELL_PACKETS_PER_SLOT = 100_000


def _spans(models: list[tuple[int, _Model]], slots: range) -> list[tuple[range, _Model]]:
    """Each of a group's models, after those of these slots for which it holds."""
    ends = [*(start for start, _ in models[1:]), slots.stop]
    return [
        (span, model)
        for (start, model), end in zip(models, ends, strict=True)
        if (span := range(max(start, slots.start), min(end, slots.stop)))
    ]


def _in_force(models: list[tuple[int, _Model]], slots: range) -> list[tuple[float, _Model]]:
    """Each after its share of these slots."""
    return [(len(span) / len(slots), model) for span, model in _spans(models, slots)]


def source_of_one_ue(setup: Scenario, traffic: Traffic, traces: Mapping[str, Samples]) -> Source:
    return make_source(traffic, setup.cell, range(1), range(1), setup.seed, traces)


def peak_load(setup: Scenario, traces: Mapping[str, Samples]) -> float:
    """The cell's mean fragments a slot, in the busiest of the periods between its changes."""
    load_of = cache(lambda traffic: source_of_one_ue(setup, traffic, traces).load)
    steps = defaultdict[int, float](float)  # of the cell's load, by slot
    for group in setup.group:
        presences, load = group.presences, 0.0
        for slot in (0, *(change.slot for change in group.changes if change.slot < setup.slots)):
            ues = group.count if setup.presence_file else len(in_force(presences, slot))
            earlier, load = load, ues * load_of(in_force(group.traffics, slot))
            steps[slot] += load - earlier
    return max(accumulate(steps[slot] for slot in sorted(steps)))


def _packets_per_slot(setup: Scenario, traces: Mapping[str, Samples]) -> tuple[float, ...]:
    """The mean of each UE, under its heaviest traffic. Too many are refused."""
    rate_of = cache(lambda traffic: source_of_one_ue(setup, traffic, traces).packets_per_slot)
    heaviest, steps = [], defaultdict[int, float](float)  # of the cell's rate, by slot
    for group in setup.group:
        rates = {start: rate_of(model) for start, model in group.traffics if start <= setup.slots}
        heaviest += [max(rates.values())] * group.count
        for start, step in zip(rates, np.diff([0, *rates.values()]), strict=True):
            steps[start] += group.count * step
    peak = max(accumulate(steps[slot] for slot in sorted(steps)))
    if round(peak) > _MAX_CELL_PACKETS_PER_SLOT:
        raise InputError(
            f"the cell's traffic brings {peak:,.0f} packets per slot, and the limit is "
            f"{_MAX_CELL_PACKETS_PER_SLOT:,}; use fewer UEs, or fewer and larger packets"
        )
    return tuple(heaviest)


def _kinds(setup: Scenario, slots: range, traces: Mapping[str, Samples]) -> _Kinds:
    """Count, state distribution and load of each kind of UE with traffic, over these slots."""
    counts: dict[tuple[tuple[float, ...], float], int] = {}
    states_of = cache(lambda channel: state_distribution(channel, setup.cell, traces))
    load_of = cache(lambda traffic: source_of_one_ue(setup, traffic, traces).load)
    for group in setup.group:
        presences = _spans(group.presences, slots)
        count = max(len(places) for _, places in presences)
        load = sum(
            len(places) / count * len(part) / len(slots) * load_of(traffic)
            for span, places in presences
            if places
            for part, traffic in _spans(group.traffics, span)
        )
        if load > 1e-12:
            pmfs = [weight * states_of(model) for weight, model in _in_force(group.channels, slots)]
            pmf = tuple(np.sum(pmfs, axis=0).tolist())
            counts[pmf, load] = counts.get((pmf, load), 0) + count
    return tuple((count, pmf, count * load) for (pmf, load), count in counts.items())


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
    peak_rates = np.array(radio.rates)[list(radio.top_bids)]
    limits = [(load / count, peak_rates @ pmf) for count, pmf, load in kinds]
    limits.append((sum(load for *_, load in kinds) / cell.subbands, peak_rates.max()))
    return max(load / float(rate) if rate else math.inf for load, rate in limits)


@lru_cache(maxsize=64)
def _floor_w(cell_json: bytes, kinds: _Kinds) -> float | None:
    radio = Radio(msgspec.json.decode(cell_json, type=CellSettings))
    return least_power_w(radio, _classes(kinds)) if kinds else 0.0


def _why_no_floor(setup: Scenario, periods: int, kinds: _Kinds, share: float) -> str | None:
    """The floor holds for a steady load, all carried, on channels drawn afresh in each slot.

    A trace or slow fading varies too little within a finite run for the floor to bound that run.
    """
    cell, groups = setup.cell, setup.group
    models = [model for group in groups for model in (group.channel, group.traffic)]
    reasons = {
        "a UE is live": bool(setup.live_ids),
        "it has a trace": any(isinstance(model, TraceFile) for model in models),
        "its fading is slow": any(group.channel.doppler_hz for group in groups),
        CHANGES_IN_MID_RUN: periods > 1,
        "it has sub-bands": cell.subbands > 1,
        "transmissions can fail": cell.has_errors,
        "buffers can drop packets": any(group.buffer_packets for group in groups),
        "the load is above the capacity": share >= 1,
        f"it has over {MAX_CLASSES} kinds of UE": len(kinds) > MAX_CLASSES,
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def load_bounds(setup: Scenario, traces: Mapping[str, Samples]) -> tuple[Bounds, dict[int, Bounds]]:
    """Those of the run's mean traffic and channels, and of each period by its first slot."""
    cell, packets_per_slot = setup.cell, _packets_per_slot(setup, traces)
    key = msgspec.json.encode(replace(cell, policy="max-rate", policy_options={}))
    starts = [0, *(slot for slot in setup.change_slots if slot < setup.slots)]
    kinds = _kinds(setup, range(setup.slots), traces)
    reason = _why_no_floor(setup, len(starts), kinds, _share(key, kinds))
    total_w = None if reason else _floor_w(key, kinds)
    present = sum(len(group.presences[0][1]) for group in setup.group)
    # Here the share is only a lower limit, which says nothing unless it is an overload.
    rough = len(kinds) > MAX_CLASSES or cell.subbands > 1 or cell.has_errors or setup.live_ids

    def bounds(kinds: _Kinds) -> Bounds:
        if (share := _share(key, kinds)) >= _INFINITE_SHARE:
            share = math.inf
        return Bounds(
            floor_w=None if total_w is None else total_w / max(present, 1),
            no_floor_reason=reason or ("its search did not close" if total_w is None else None),
            capacity_share=None if rough and share < 1 else share,
            load=sum(load for *_, load in kinds),
        )

    periods = dict.fromkeys(starts, Bounds() if starts[1:] else bounds(kinds))
    for start, stop in list(pairwise([*starts, setup.slots]))[: _MAX_PERIODS if starts[1:] else 0]:
        periods[start] = bounds(_kinds(setup, range(start, stop), traces))
    return replace(bounds(kinds), packets_per_slot=packets_per_slot), periods
