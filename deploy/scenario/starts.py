"""Lets the seed choose where traces start, and the phases of periodic and video traffic."""

from typing import TypeVar

from msgspec.structs import replace

from deploy.scenario.trace_files import map_traces
from protocol.models import Cyclic
from protocol.scenario import Change, Group, Scenario

_Holder = TypeVar("_Holder", Group, Change)


def with_random_starts(setup: Scenario) -> Scenario:
    """A `start` or a `phase` that the scenario gives is kept."""
    groups = (replace(_phased(g), changes=tuple(map(_phased, g.changes))) for g in setup.group)
    setup = replace(setup, group=tuple(groups))
    return map_traces(setup, lambda trace: replace(trace, start=trace.start or "random"))


def _phased(holder: _Holder) -> _Holder:
    if not isinstance(traffic := holder.traffic, Cyclic):
        return holder
    return replace(holder, traffic=replace(traffic, phase=traffic.phase or "random"))
