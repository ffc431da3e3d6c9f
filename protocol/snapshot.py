"""The base station's answers to a watcher."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct, field

from protocol.learning import Explanation
from protocol.messages import Control, Outcome
from protocol.query import Query
from protocol.summary import GroupResult, ProcessResult, Timeliness, UeResult

Phase = Literal["joining", "running", "paused", "stopping", "done"]
# Each delay target so far in ms, after the slot at which it starts.
DelayTargets = tuple[tuple[int, float], ...]


class Event(Struct, frozen=True):
    number: int
    time_s: float
    slot: int
    kind: str
    text: str


class Turnover(Struct, frozen=True, array_like=True):
    """So many UEs joined and left the cell at the start of a slot."""

    slot: int
    joined: int
    left: int


class Point(Struct, frozen=True, array_like=True):
    """A UE at one sample, or a group. The delay is summed over its packets so far."""

    slot: int
    packets: int
    delay_ms: float
    multiplier: float  # of a group, a mean. NaN if no UE gave this sample


class UeValues(UeResult, frozen=True, array_like=True):
    """A result that is sent without its keys, since a snapshot has many."""


class UeRow(Struct, frozen=True, kw_only=True, array_like=True):
    result: UeValues
    group_number: int
    # `met`, the status of a target that it misses, `unsent` if it has sent under half of its data,
    # `lost`, `joining`, `absent`, or `unknown` until it has told of a packet.
    status: str
    # In the latest slot. None if the UE took no part in it.
    state: int | None
    bid: int | None
    # At its latest sample. None while it is absent, and until its first sample after a join.
    queue: int | None
    multiplier: float | None
    credit_ms: float
    # If they were asked for.
    history: tuple[Point, ...]
    targets_ms: DelayTargets


class GroupRow(Struct, frozen=True, kw_only=True):
    result: GroupResult
    number: int
    present: int
    lost: int
    targets_ms: DelayTargets  # `result` has them pooled
    # Of the models that are now in force. A trace may have neither.
    packets_per_ms: float | None
    mean_db: float | None


class ProcessRow(ProcessResult, frozen=True, kw_only=True):
    """Its counts include those of the earlier processes with the same host and first UE."""

    status: Literal["up", "silent", "lost"]
    round_trip_p99_ms: float | None
    outages: int


class Flow(Struct, frozen=True, kw_only=True, array_like=True):
    """One direction's information, and its messages and ZMTP bytes as the summary divides them."""

    bits: int
    slot_messages: int
    slot_bytes: int
    telemetry_bytes: int
    join_bytes: int


class Totals(Struct, frozen=True, kw_only=True, array_like=True):
    """The whole cell's, from the start of the run until `slot`."""

    slot: int
    running_s: float
    # The UEs at that slot. Only one that is present counts as lost.
    attached: int
    present: int
    lost: int
    # Summed over the UEs: the slots in which each was in the cell, and those of them that were not
    # skipped. As in the summary, power is over the first, and bits are over the second.
    slots_present: int
    ue_slots: int
    # Summed over the slots: the mean power of the UEs that were in the cell, with any grants that
    # a dead process never used.
    energy: float
    cell_energy: float  # likewise, of the power of all UEs together
    grants: int
    reports_with_data: int
    reports_alone: int
    up: Flow
    down: Flow


class GroupCurve(Struct, frozen=True):
    number: int
    name: str
    targets_ms: DelayTargets
    history: tuple[Point, ...]


class Win(Struct, frozen=True, kw_only=True, array_like=True):
    ue: int
    state: int
    bid: int
    rate: int  # as it was granted
    power_w: float
    failed: bool


class AuctionSlot(Struct, frozen=True, kw_only=True, array_like=True):
    """`states` and `bids` have a byte for each UE that is shown. The rest is of the whole cell."""

    slot: int
    states: bytes
    bids: bytes  # in fragments
    bidders: int
    highest_bid: int
    highest_bidders: int
    wins: tuple[Win, ...]


class Auction(Struct, frozen=True, kw_only=True):
    ues: tuple[int, ...]  # of those that are present
    lost: tuple[int, ...]  # of those UEs
    # Those with which they bid in the latest slot, or NaN. Under a scheme with reports, these are
    # the known queues and the reported prices.
    queues: tuple[float, ...]
    multipliers: tuple[float, ...]
    slots: tuple[AuctionSlot, ...]  # the latest last


class UeSlot(Struct, frozen=True, kw_only=True):
    slot: int
    explanation: Explanation
    counted_bid: int  # in fragments, as the base station took it
    wins: tuple[Win, ...]  # of the whole cell


class OpenedUe(Struct, frozen=True, kw_only=True):
    row: UeRow
    credits_ms: tuple[float, ...]  # at each point of its history
    allowances: tuple[float, ...]  # likewise, how many more of its packets could have been late
    price_w: float | None  # as last reported, under standing bids
    # What its process has told of it, if anything, and as of which slot.
    outcome: Outcome | None
    outcome_slot: int
    slot: UeSlot | None  # while a user has paused the cell


class Snapshot(Control, frozen=True, kw_only=True):
    query: Query
    run: str
    scenario: str
    phase: Phase
    is_paused_by_user: bool
    has_control: bool  # whether it was started with --control
    learners: tuple[str, ...]
    policy: str
    signalling: str
    slot: int
    slots: int
    slot_ms: float
    slots_per_s: float
    speed: float | None  # None if it runs as fast as it can
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    realtime: Timeliness | None
    lag_p99_ms: float | None  # if it is paced
    kept_pace: bool | None  # None in lockstep, and until it is known
    silent_ues: int  # that are not yet lost, and for which the cell waits
    ues: int
    attached: int
    present: int
    lost: int  # of those that are present
    is_open: bool
    turnovers: tuple[Turnover, ...]  # the latest
    change_slots: tuple[int, ...]  # the latest at which a channel, a load or a target changed
    cell: GroupResult  # as in a group's row, only the UEs that are present count in its `targets`
    capacity_share: float | None
    floor_w: float | None  # of the whole run
    no_floor_reason: str | None
    # The floor of the UEs, the load and the channels that are in force from each of these slots.
    floors_w: tuple[tuple[int, float | None], ...]
    states_db: tuple[float, ...]
    rates: tuple[int, ...]
    totals: Totals
    timeline: tuple[Totals, ...]
    curves: tuple[GroupCurve, ...]
    group_count: int
    groups: tuple[GroupRow, ...]
    matching_ues: int
    rows: tuple[UeRow, ...]
    opened: OpenedUe | None
    auction: Auction | None
    process_count: int
    processes: tuple[ProcessRow, ...]
    events: tuple[Event, ...]

    @property
    def top_rate(self) -> int:
        return self.rates[-1]

    @property
    def present_floor_w(self) -> float | None:
        """The floor is that of the whole load, so there is none while a UE is lost."""
        if self.lost or not self.present or self.phase == "joining":
            return None
        return self.floors_w[-1][1]


class ResultTable(Struct, frozen=True):
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


class Ending(Control, frozen=True, kw_only=True):
    """The result of a run as text, which is the last that a watcher is sent."""

    failure: str | None = None
    groups: ResultTable | None = None  # of a large cell
    ues: ResultTable | None = None  # None if no slot was run
    lines: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
