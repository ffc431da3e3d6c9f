"""The result of a run, with a record for each UE and group. `docs/records.md` has each key."""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import groupby
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from protocol.accounting import Direction, Security
from protocol.arrays import Ints
from protocol.figures import FIGURES, Columns, Figures
from protocol.targets import DELAY, UNJUDGED, Verdict, Verdicts, miss_ratios


class UeResult(Figures[float, int], frozen=True):
    id: int
    group: str
    learner: str
    target_met: bool | None
    verdict: Verdict
    partial: bool


class GroupResult(Figures[float, float], frozen=True):
    """Some UEs together: a group, or the whole cell."""

    name: str
    ues: int
    targets: int  # the UEs that had packets to be judged by
    targets_met: int
    worst_delay_ratio: float  # NaN with no mean target
    worst_within_share: float
    worst_miss_ratio: float

    @property
    def meets_all(self) -> bool:
        return self.targets_met == self.targets

    @property
    def satisfied_share(self) -> float:
        return self.targets_met / self.targets if self.targets else math.nan

    @property
    def queue_growth(self) -> float:
        """The fragments that still wait, beyond as many as waited when the warm-up ended."""
        waited = max(self.warmup_fragments_arrived - self.warmup_fragments_sent, 0)
        return max(self.fragments_queued - waited, 0)

    @property
    def unsent_factor(self) -> float:
        """The data that was sent or still waits, over what was sent. NaN if all of it waits.

        Like the power, it leaves out the warm-up.
        """
        sent = self.fragments_sent - self.warmup_fragments_sent
        if not sent:
            return math.nan if self.queue_growth else 1.0
        return 1 + self.queue_growth / sent

    @property
    def power_adjusted_w(self) -> float:
        """The power, had the data that still waits been sent at the same cost as the rest."""
        return self.power_mean_w * self.unsent_factor


class UeTable(NamedTuple):
    """All UEs of a cell, as arrays."""

    figures: Columns
    verdicts: Verdicts

    def groups(self, members: Mapping[str, range]) -> list[GroupResult]:
        """`members` has each group's UE ids after its name."""
        edges = [edge for ids in members.values() for edge in (ids.start, ids.stop)]
        starts = sorted({0, *edges} - {len(self.verdicts)})
        columns = {name: figure.pooled(self.figures, starts) for name, figure in FIGURES.items()}
        has_mean_target = np.isfinite(self.figures.delay_target_ms)
        delay_ratios = np.where(has_mean_target, DELAY.ratios(self.figures), np.nan)
        columns |= {
            "targets": np.add.reduceat(~np.isin(self.verdicts, UNJUDGED), starts, dtype=int),
            "targets_met": np.add.reduceat(self.verdicts == "met", starts, dtype=int),
            "worst_delay_ratio": np.fmax.reduceat(delay_ratios, starts),
            "worst_within_share": np.fmin.reduceat(self.figures.within_share, starts),
            "worst_miss_ratio": np.maximum.reduceat(miss_ratios(self.figures), starts),
        }
        rows = rows_of(columns, np.searchsorted(starts, edges[::2]))
        return [
            GroupResult(name, len(ids), **row)
            for (name, ids), row in zip(members.items(), rows, strict=True)
        ]

    def cell(self) -> GroupResult:
        return self.groups({"cell": range(len(self.verdicts))})[0]


def rows_of(columns: Mapping[str, NDArray[Any]], places: Ints) -> list[dict[str, Any]]:
    values = [column[places].tolist() for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


class Timeliness(Struct):
    """How well a cell in real time has kept its deadlines."""

    on_time_slots: int = 0
    overrun_slots: int = 0
    late_bids: int = 0


class Lag(Struct, frozen=True):
    """How long after their time the slots of a paced cell opened."""

    lag_p50_ms: float
    lag_p99_ms: float
    lag_max_ms: float


class LiveCounts(Struct):
    """What became of a live UE's packets. Those lost in its device were never offered."""

    id: int
    bytes_offered: int = 0
    bytes_delivered: int = 0
    packets_offered: int = 0
    packets_delivered: int = 0
    packets_queued: int = 0
    packets_lost_in_device: int = 0


class LiveTraffic(Struct, frozen=True, kw_only=True):
    way_back_ms: float
    period_wait_ms: float
    packets_lost_on_way_back: int
    ues: list[LiveCounts]


class SignallingCounts(Struct, frozen=True, kw_only=True):
    scheme: str
    # Of information, per UE per slot.
    uplink_bits: float
    downlink_bits: float
    reports_with_data: int
    reports_alone: int | None  # None in a record whose release did not count them
    warmup_reports_alone: int = 0  # the part of those that the power leaves out


class ProcessResult(Struct, frozen=True, kw_only=True):
    host: str
    first_id: int
    count: int
    round_trip_ms: float | None
    late: int
    slots_lost: int


class Wire(Struct, frozen=True, kw_only=True):
    uplink_bytes: int
    downlink_bytes: int
    security: Security
    state_bits: int
    bid_bits: int
    report_bits: int
    bid_entropy_bits: float
    user_bytes: int
    uplink: Direction
    downlink: Direction


class Summary(Struct, frozen=True, kw_only=True, dict=True):
    format: Literal[1] = 1
    complete: bool
    failure: str | None
    run: str
    seed: int
    slots: int
    slots_planned: int
    # The first slots, which power and delay leave out. It is 0 if no UE was present after them.
    warmup_slots: int = 0
    digest: str
    policy: str
    slots_per_s: float
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    targets_met: int
    targets: int
    power_mean_w: float
    power_signalling_w: float
    power_radiated_w: float
    failed_share: float
    padding_share: float
    packets_dropped: int
    power_floor_w: float | None
    no_floor_reason: str | None
    capacity_share: float | None
    notes: list[str]
    realtime: Timeliness | None
    paced: Lag | None
    live: LiveTraffic | None
    signalling: SignallingCounts
    processes: list[ProcessResult]
    losses: int
    dropped: dict[str, int]
    wire: Wire
    group_list: list[GroupResult] = field(name="groups")
    ues: list[UeResult]

    @cached_property
    def table(self) -> UeTable:
        columns = {name: np.array([getattr(ue, name) for ue in self.ues]) for name in FIGURES}
        return UeTable(Columns(**columns), np.array([ue.verdict for ue in self.ues]))

    @cached_property
    def cell(self) -> GroupResult:
        return self.table.cell()

    @cached_property
    def groups(self) -> dict[str, GroupResult]:
        return {group.name: group for group in self.group_list}

    @property
    def ue_slots(self) -> int:
        return sum(ue.slots_present for ue in self.ues)

    @property
    def power_data_w(self) -> float:
        return self.power_mean_w - self.power_signalling_w

    @property
    def standalone_per_slot(self) -> float | None:
        """A UE's standalone reports, in the slots that its power is measured over."""
        reports = self.signalling.reports_alone
        if reports is None:
            return None
        slots = sum(ue.slots_present - ue.warmup_slots_present for ue in self.ues)
        return (reports - self.signalling.warmup_reports_alone) / slots

    def as_dict(self) -> dict[str, Any]:
        """As JSON has it, where NaN is null."""
        return msgspec.json.decode(msgspec.json.encode(self), type=dict[str, Any])

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> "Summary":
        """A summary without its groups gets them pooled from its UEs."""
        ues = [_with_nans(ue, UeResult) for ue in table["ues"]]
        groups = [_with_nans(group, GroupResult) for group in table.get("groups", ())]
        summary = msgspec.convert({**table, "ues": ues, "groups": groups}, cls)
        if groups:
            return summary
        runs = ((name, list(own)) for name, own in groupby(summary.ues, lambda ue: ue.group))
        members = {name: range(own[0].id, own[-1].id + 1) for name, own in runs}
        return replace(summary, group_list=summary.table.groups(members))


def _with_nans(figures: dict[str, Any], kind: type[Struct]) -> dict[str, Any]:
    unknown = (name for name in kind.__struct_fields__ if figures.get(name) is None)
    return figures | {name: math.nan for name in unknown if name != "target_met"}
