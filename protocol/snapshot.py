"""The base station's answer to a watcher: the cell at a glance, at a bounded size."""

from typing import Literal

from msgspec import Struct, field

from protocol.messages import Control

Phase = Literal["joining", "running", "paused", "stopping", "done"]


class Event(Struct, frozen=True):
    number: int
    time_s: float
    slot: int
    kind: str
    text: str


class UeRow(Struct, frozen=True, kw_only=True, array_like=True):
    id: int
    group: str
    attached: bool
    state: int
    bid: int
    queue: int
    delay_ms: float | None
    target_ms: float
    power_w: float
    multiplier: float
    share: float
    delay_history: tuple[float, ...]
    multiplier_history: tuple[float, ...]
    is_on_target: bool = True  # a base station before revision 4 does not say


class GroupRow(Struct, frozen=True, kw_only=True, array_like=True):
    name: str
    count: int
    met: int
    delay_ms: float | None
    target_ms: float
    power_w: float
    idle: int = 0


class Snapshot(Control, frozen=True, kw_only=True):
    run: str
    phase: Phase
    policy: str
    signalling: str = "per-slot"
    slot: int
    slots: int
    slots_per_s: float
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    realtime: bool
    lag_p99_ms: float | None = None  # if it is paced
    packets_dropped: int = 0
    loss_share: float = 0.0
    failed_share: float = 0.0
    late_bids: int
    overrun_slots: int
    kept_pace: bool | None = None  # in real time. A base station before revision 2 does not say
    ues: int
    attached: int = field(name="seated")  # its key in protocol 1
    met: int
    idle: int = 0  # UEs that have had no packet
    carried: float
    capacity_share: float | None
    power_w: float
    signalling_w: float | None = None  # the part of that power, if a report costs any
    reports_alone: int = 0
    floor_w: float | None
    bytes_per_slot: float
    states: int
    winners: tuple[int, ...]
    groups: tuple[GroupRow, ...]
    rows: tuple[UeRow, ...]
    events: tuple[Event, ...]

    @property
    def targets(self) -> int:
        return self.ues - self.idle
