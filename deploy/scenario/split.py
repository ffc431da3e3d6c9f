"""Gives single UEs a group of their own, so that they can differ from the rest."""

from collections.abc import Callable, Collection
from itertools import groupby

from msgspec.structs import replace

from protocol.errors import InputError
from protocol.models import Live
from protocol.scenario import Group, Scenario

# TCP fills any queue, so a live UE's has a bound.
LIVE_BUFFER_PACKETS = 256
MAX_LIVE_UES = 64


def split_off(setup: Scenario, ues: Collection[int], change: Callable[[Group], Group]) -> Scenario:
    """Each of `ues` becomes a group, to which `change` is applied. No UE's id changes."""
    groups: list[Group] = []
    names = {group.name for group in setup.group}
    for ids, group in setup.numbered_groups():
        kept_name = False
        for single, members in groupby(ids, lambda ue: ue if ue in ues else None):
            run = list(members)
            name = group.name
            if len(ids) > 1 and (single is not None or kept_name):
                name = f"{group.name:.80}-{run[0]}"
                name = f"{name}'" if name in names else name
            kept_name |= single is None
            part = _part_of(group, range(run[0] - ids.start, run[-1] + 1 - ids.start), name)
            groups.append(part if single is None else change(part))
    return replace(setup, group=tuple(groups))


def _part_of(group: Group, places: range, name: str | None) -> Group:
    """A group of the UEs at these places, each of which is present when it was before."""
    own = {
        slot: tuple(place - places.start for place in present if place in places)
        for slot, present in group.presences
    }
    changes = tuple(replace(change, present=own.get(change.slot)) for change in group.changes)
    present = None if group.present is None else own[0]
    return replace(group, name=name, count=len(places), present=present, changes=changes)


def with_live_ues(setup: Scenario, count: int | None) -> Scenario:
    """The first `count` UEs become live. By default those are the scenario's own, or else UE 0."""
    if (count or 0) > setup.ues:
        raise InputError(
            f"--live {count} is more than the {setup.ues} UEs; lower it, or raise --ues"
        )
    ids = {*setup.live_ids, *range(count or (0 if setup.live_ids else 1))}
    if len(ids) > MAX_LIVE_UES:
        raise InputError(f"that makes {len(ids)} live UEs; use {MAX_LIVE_UES} at most")

    def live(group: Group) -> Group:
        changes = (replace(change, traffic=None, present=None) for change in group.changes)
        kept = tuple(change for change in changes if change.is_more_than_presence)
        buffer = group.buffer_packets or LIVE_BUFFER_PACKETS
        return replace(group, traffic=Live(), present=None, changes=kept, buffer_packets=buffer)

    return split_off(setup, ids, live)
