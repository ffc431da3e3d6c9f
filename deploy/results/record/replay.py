"""Makes the scenario that replays a run: the slots that ran, and what live UEs' programs sent."""

from pathlib import Path

from msgspec.structs import replace

from deploy.scenario.trace_files import sha256_of
from protocol.models import Poisson, Traffic, TrafficTrace
from protocol.scenario import Scenario
from protocol.summary import LiveTraffic

ARRIVALS_HEADER = b"time_ms,bytes\n"


def arrivals_file(ue: int) -> str:
    return f"live-{ue}.csv"


def cut_to(setup: Scenario, slots: int) -> Scenario:
    """The scenario of a run's first slots, which has no warm-up unless they outlast it.

    A scenario has at least one slot, so a run without any keeps its planned length.
    """
    warmup_slots = setup.warmup_slots if slots > setup.warmup_slots else 0
    return replace(setup, slots=slots, warmup_slots=warmup_slots) if slots else setup


def for_replay(setup: Scenario, live: LiveTraffic, slots: int, folder: Path) -> Scenario:
    """Each live UE is a group of its own, which gets that UE's trace."""
    offered = {ue.id: ue.bytes_offered for ue in live.ues}
    duration_ms = slots * setup.cell.slot_ms

    def traffic(ue: int) -> Traffic:
        if not offered[ue]:
            return Poisson(packets_per_ms=0)
        file = folder / arrivals_file(ue)
        return TrafficTrace(
            file=str(file),
            sha256=sha256_of(file),
            time_column="time_ms",
            size_column="bytes",
            duration_ms=duration_ms,
            start="spread",
        )

    groups = [
        replace(group, traffic=traffic(ids.start)) if group.is_live else group
        for ids, group in setup.numbered_groups()
    ]
    return replace(cut_to(setup, slots), group=tuple(groups))
