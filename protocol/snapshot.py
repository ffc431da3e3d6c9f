"""The base station's answers to a watcher. A key with a default is one that a release may lack."""

from typing import Literal

from msgspec import Struct, field

from protocol.messages import Control, Outcome
from protocol.query import Query

Phase = Literal["joining", "running", "paused", "stopping", "done"]
# A UE is `late` or `dropping` if it misses its delay or its loss target, and `unsent` if it has
# sent under half of its data. It is `unknown` until it has told of a packet.
Status = Literal["met", "late", "dropping", "unsent", "lost", "joining", "unknown"]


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
    status: Status = "unknown"
    group_number: int = 0
    credit_ms: float | None = None
    loss_share: float | None = None  # with a bounded buffer


class GroupRow(Struct, frozen=True, kw_only=True, array_like=True):
    name: str
    count: int
    met: int
    delay_ms: float | None
    target_ms: float
    power_w: float
    idle: int = 0
    number: int = 0
    lost: int = 0
    # Of the models that are now in force. A trace may have neither.
    packets_per_ms: float | None = None
    mean_db: float | None = None


class ProcessRow(Struct, frozen=True, kw_only=True):
    host: str
    first_id: int
    count: int
    status: Literal["up", "silent", "lost"]
    round_trip_p50_ms: float | None
    round_trip_p99_ms: float | None
    late: int
    outages: int
    slots_lost: int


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
    attached: int  # at that slot
    energy: float  # of the mean UE, in watt-slots
    grants: int
    reports_with_data: int
    reports_alone: int
    up: Flow
    down: Flow


class GroupCurve(Struct, frozen=True, kw_only=True):
    """The mean delay at each point of the timeline but the first: since the last, and so far."""

    number: int
    name: str
    target_ms: float
    recent_ms: tuple[float | None, ...]
    so_far_ms: tuple[float | None, ...]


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
    ues: tuple[int, ...]
    lost: tuple[int, ...]  # of those UEs
    slots: tuple[AuctionSlot, ...]  # the latest last


class UePoint(Struct, frozen=True, array_like=True):
    """One UE at one sample. The delay is the sum over its packets so far."""

    slot: int
    packets: int
    delay_ms: float
    multiplier: float


class OpenedUe(Struct, frozen=True, kw_only=True):
    row: UeRow
    learner: str
    history: tuple[UePoint, ...]
    price_w: float | None  # as last reported, under standing bids
    # What its process has told of it, if anything, and as of which slot.
    outcome: Outcome | None
    outcome_slot: int


class Snapshot(Control, frozen=True, kw_only=True):
    revision: int = 0
    query: Query = Query()
    run: str
    scenario: str = ""
    phase: Phase
    is_paused_by_user: bool = False
    has_control: bool = False  # whether it was started with --control
    learners: tuple[str, ...] = ()
    policy: str
    signalling: str = "per-slot"
    slot: int
    slots: int
    slot_ms: float = 1.0
    slots_per_s: float
    speed: float | None = None  # None if it runs as fast as it can
    latency_p50_ms: float | None
    latency_p99_ms: float | None
    realtime: bool
    lag_p99_ms: float | None = None  # if it is paced
    packets_dropped: int = 0
    loss_share: float = 0.0
    failed_share: float = 0.0
    late_bids: int
    overrun_slots: int
    kept_pace: bool | None = None  # None in lockstep, and until it is known
    silent_ues: int = 0  # that are not yet lost, and for which the cell waits
    ues: int
    attached: int = field(name="seated")  # its key in protocol 1
    met: int
    idle: int = 0  # UEs that have had no packet
    carried: float
    capacity_share: float | None
    power_w: float
    signalling_w: float | None = None  # the part of that power, if a report costs any
    floor_w: float | None  # of the whole run
    no_floor_reason: str | None = None
    # The floor of the load and the channels that are in force from each of these slots.
    floors_w: tuple[tuple[int, float | None], ...] = ()
    change_slots: tuple[int, ...] = ()
    bytes_per_slot: float
    states: int
    states_db: tuple[float, ...] = ()
    top_rate: int = 7
    winners: tuple[int, ...]
    totals: Totals | None = None
    timeline: tuple[Totals, ...] = ()
    curves: tuple[GroupCurve, ...] = ()
    group_count: int = 0
    groups: tuple[GroupRow, ...]
    matching_ues: int = 0
    rows: tuple[UeRow, ...]
    opened: OpenedUe | None = None
    auction: Auction | None = None
    process_count: int = 0
    processes: tuple[ProcessRow, ...] = ()
    events: tuple[Event, ...]

    @property
    def targets(self) -> int:
        return self.ues - self.idle

    @property
    def present_floor_w(self) -> float | None:
        """The floor is that of the whole load, so there is none while a UE is away."""
        if self.attached < self.ues:
            return None
        return self.floors_w[-1][1] if self.floors_w else self.floor_w


class ResultTable(Struct, frozen=True, kw_only=True):
    title: str = ""
    headers: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]


class Ending(Control, frozen=True, kw_only=True):
    """The result of a run as text, which is the last that a watcher is sent."""

    failure: str | None = None
    groups: ResultTable | None = None  # of a large cell
    ues: ResultTable | None = None  # None if no slot was run
    lines: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
