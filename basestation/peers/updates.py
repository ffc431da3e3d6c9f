"""Tells the UE processes of a user's change, if each knows the features that it needs."""

from basestation.job import Job
from basestation.peers.outbox import Outbox
from basestation.peers.registry import Registry
from basestation.peers.welcome import lacking_features, welcome_for
from protocol.errors import InputError
from protocol.messages import Update


def check_movers(registry: Registry, movers: list[int]) -> None:
    """Raises InputError if the process of one of these UEs cannot let it join or leave."""
    for peer in {registry.holders[ue] for ue in movers if registry.is_held(ue)}:
        if "present" not in peer.features:
            raise InputError(
                f"the process of {peer.name} does not know present, which a UE needs to join "
                "or leave; upgrade it, or choose other UEs"
            )


def send_updates(before: Job, after: Job, run: str, registry: Registry, outbox: Outbox) -> None:
    """To each process whose traffic or target changes. A lost one is told when it returns.

    Raises InputError, and tells none, if one of them could not follow.
    """
    groups = zip(after.scenario.numbered_groups(), before.scenario.group, strict=True)
    changed = {
        ue
        for (ids, new), old in groups
        if (new.traffics, new.mean_targets_ms, new.budgets)
        != (old.traffics, old.mean_targets_ms, old.budgets)
        for ue in ids
    }
    peers = [peer for peer in registry.peers if not changed.isdisjoint(peer.ids)]
    welcomes = {peer: welcome_for(peer.ids, after, run) for peer in peers}
    for peer, welcome in welcomes.items():
        if lacking := lacking_features(welcome, peer.features, "update"):
            raise InputError(
                f"the process of {peer.name} does not know {lacking}, which this change "
                "needs; upgrade it, or change only the channel"
            )
    for peer, welcome in welcomes.items():
        if peer.route and peer.end_slot is None:
            outbox.add_control(peer.route, Update(parts=welcome.parts, traces=welcome.traces))
