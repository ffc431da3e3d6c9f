"""Finds what makes a run's figures mean less than they seem to. Each note says what to try."""

from collections.abc import Iterator

import numpy as np

from basestation.station import Station
from deploy.scenario.notes import Note
from protocol.text import id_ranges

# A paced cell has kept up if 99 % of its slots opened within this time, or within two slots.
_TOLERATED_LAG_MS = 25
_TOLERATED_UNSENT_SHARE = 0.02


class BelowFloor(Note, frozen=True):
    unsent_share: float
    excess_traffic: float

    def sentence(self) -> str:
        return (
            "The power is below the floor, which holds for the long run: "
            f"{self.unsent_share:.1%} of the fragments are still queued, and the traffic drawn "
            f"differs from its mean by {self.excess_traffic:+.1%}. "
            "Compare power with the floor only over more --slots."
        )


class MuchUnsent(Note, frozen=True):
    unsent_share: float

    def sentence(self) -> str:
        return (
            f"{self.unsent_share:.1%} of the fragments are still queued. The floor is the cost of "
            "sending them all, so compare power with it only over more --slots."
        )


class ProcessLost(Note, frozen=True):
    ues: tuple[int, ...]
    fragments: int

    def sentence(self) -> str:
        return (
            f"UE {id_ranges(self.ues)} lost a process and its queue, of which {self.fragments} "
            "fragments are known. Those figures are partial."
        )


class PaceNotKept(Note, frozen=True):
    on_time_share: float

    def sentence(self) -> str:
        return (
            f"The cell did not keep the pace: {self.on_time_share:.1%} of slots were on time. Use "
            "fewer --processes or a longer cell.slot_ms, or --paced in place of --realtime."
        )


class HostLagged(Note, frozen=True):
    lag_p99_ms: float

    def sentence(self) -> str:
        return (
            f"The host did not keep up: 1 % of the slots ran {self.lag_p99_ms:,.0f} ms late or "
            "more, which real packets feel and the delays here leave out. Use --processes 1, "
            "fewer --ues, a longer cell.slot_ms, or a quieter host."
        )


class PacketsDropped(Note, frozen=True):
    ues: tuple[int, ...]
    packets: int

    def sentence(self) -> str:
        return (
            f"UE {id_ranges(self.ues)} offered more than the cell carried, and dropped "
            f"{self.packets:,} packets at a full buffer. Delays are those of the other packets. "
            "To drop fewer, send less or raise group.buffer_packets."
        )


Caveat = BelowFloor | MuchUnsent | ProcessLost | PaceNotKept | HostLagged | PacketsDropped


def find_caveats(station: Station) -> Iterator[Caveat]:
    """They are quick to find, and hold for a run that is still going too."""
    statistics, clock = station.statistics, station.clock
    statistics.accumulate()
    if not statistics.slots:
        return
    if partial := tuple(np.flatnonzero(statistics.inferred.partial).tolist()):
        yield ProcessLost(partial, int(statistics.inferred.lost.sum()))
    else:
        yield from _against_floor(station)
    if clock.timeliness and not clock.timeliness.has_kept_pace(statistics.slots):
        yield PaceNotKept(clock.timeliness.on_time_slots / statistics.slots)
    lag_ms = clock.lag_ms(0.99) or 0
    if lag_ms > max(_TOLERATED_LAG_MS, 2 * station.job.scenario.cell.slot_ms):
        yield HostLagged(lag_ms)
    dropped = statistics.reported.dropped
    if dropped.any():
        yield PacketsDropped(tuple(np.flatnonzero(dropped).tolist()), int(dropped.sum()))


def _against_floor(station: Station) -> Iterator[Caveat]:
    statistics, job = station.statistics, station.job
    if not job.floor_w:
        return
    arrived = int(statistics.arrived.sum())
    unsent_share = int(statistics.queued.sum()) / max(arrived, 1)
    if statistics.powers_w.mean() < job.floor_w:
        yield BelowFloor(unsent_share, arrived / job.load / statistics.slots - 1)
    elif unsent_share > _TOLERATED_UNSENT_SHARE:
        yield MuchUnsent(unsent_share)
