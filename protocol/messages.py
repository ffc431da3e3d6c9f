"""Every message of the wire protocol. `docs/protocol.md` is their specification."""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from protocol.codebook import PRICE_CODES, QUEUE_CODES, Codebook
from protocol.scenario import (
    MAX_PACKETS_PER_SLOT,
    MAX_SLOTS,
    MAX_UES,
    CellSettings,
    Group,
    Record,
    Samples,
)

PROTOCOL_VERSION = 1
# Revision 1 adds live UEs and the later scenario keys, revision 2 standing bids, revision 3
# buffer status reports, revision 4 two more keys, and revision 5 what a dashboard asks of a running
# cell. A hello without one is of revision 0.
REVISION = 5
CONTROL_REVISION = 5
MAX_PACKET_BYTES = 65_535
MAX_UPLINK_BYTES = 2 * 2**20
MAX_DOWNLINK_BYTES = 256 * 2**20
# The shares of packets, in thousandths, at which a UE reports its delay distribution.
DELAY_QUANTILES = (10, 50, 100, 200, 300, 400, 500, 600, 700, 800, 900, 950, 980, 990, 999, 1000)

# What a policy may ask each UE to send with its bid, and in how many bits.
Report = Literal["queue", "head_age", "packets", "arrived"]
REPORT_BITS: dict[Report, int] = {"queue": 16, "head_age": 16, "packets": 16, "arrived": 8}

Count = Annotated[int, Meta(ge=0, le=2**62)]
SlotNumber = Annotated[int, Meta(ge=0, le=MAX_SLOTS)]
UeId = Annotated[int, Meta(ge=0, le=MAX_UES - 1)]
Seconds = Annotated[float, Meta(ge=0, le=86_400)]
Reason = Annotated[str, Meta(max_length=1_000)]


# A UE's number times the count of rates, plus its rate's index. A list if several UEs won.
Grant = Count | Annotated[list[Count], Meta(max_length=100)]
# The two messages of a slot are plain tuples, which cost the least to make.
# Down: the slot, the grant for the slot message before this one, and packed channel states.
Slot = tuple[int, Grant | None, bytes]
# Up: the slot, packed bids, and the reports that the welcome asked for.
Bid = tuple[int, bytes, Sequence[bytes]]

# Under the other schemes, a grant is its slot within the period, its UE, its rate's index and the
# channel state. A report follows its place: that of the grant on which it rode, or else its UE.
PeriodGrant = tuple[SlotNumber, UeId, Count, Count]
PlacedReport = tuple[Count, Annotated[int, Meta(ge=0, lt=PRICE_CODES * QUEUE_CODES)]]
_MAX_PERIOD_GRANTS = 10**6
# Down: the slot after a period, the period's length, and its grants in order.
Period = tuple[
    SlotNumber, SlotNumber, Annotated[list[PeriodGrant], Meta(max_length=_MAX_PERIOD_GRANTS)]
]
# Up: that slot, the reports that rode on data, and those that are sent alone.
Reports = tuple[
    SlotNumber,
    Annotated[list[PlacedReport], Meta(max_length=_MAX_PERIOD_GRANTS)],
    Annotated[list[PlacedReport], Meta(max_length=MAX_UES)],
]
# The same with buffer status reports, whose code holds the padding too, and scheduling requests.
BufferReports = tuple[
    SlotNumber,
    Annotated[list[tuple[Count, Count]], Meta(max_length=_MAX_PERIOD_GRANTS)],
    Annotated[list[tuple[Count, Literal[0]]], Meta(max_length=MAX_UES)],
]


class Control(Struct, frozen=True, kw_only=True, tag_field="type", tag=str.lower):
    """Any other message: a map with a `type`. Unknown keys are ignored."""


class Hello(Control, frozen=True, kw_only=True):
    version: int = PROTOCOL_VERSION
    token: Annotated[bytes, Meta(min_length=8, max_length=32)]
    count: Annotated[int, Meta(ge=1, le=MAX_UES)] = 1
    first_id: UeId | None = None
    run: Annotated[str, Meta(max_length=64)] | None = None
    label: Annotated[str, Meta(max_length=100)] = ""
    host: Annotated[str, Meta(max_length=100)] = ""
    revision: Count = 0
    # How many of its UEs have a TUN device.
    live: Annotated[int, Meta(ge=0, le=MAX_UES)] = 0


class Part(Record, frozen=True, kw_only=True):
    """The UEs of one group that a process hosts."""

    group: Group
    group_first_id: UeId
    first_id: UeId
    count: Annotated[int, Meta(ge=1, le=MAX_UES)]


class Welcome(Control, frozen=True, kw_only=True):
    version: int = PROTOCOL_VERSION
    run: Annotated[str, Meta(max_length=64)]
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)]
    slots: SlotNumber
    cell: CellSettings
    parts: Annotated[tuple[Part, ...], Meta(min_length=1)]
    traces: dict[str, Samples] = {}
    reports: tuple[Report, ...] = ()
    queue_limit: Annotated[int, Meta(ge=1, le=10**7)]
    lost_after_s: Seconds
    codebook: Codebook | UnsetType = UNSET  # of standing bids
    last_grant: tuple[SlotNumber, Grant] | None = None


class Update(Control, frozen=True, kw_only=True):
    """These take the place of the welcome's. They differ only in slots that are yet to come."""

    parts: Annotated[tuple[Part, ...], Meta(min_length=1)]
    traces: dict[str, Samples] = {}


class Refuse(Control, frozen=True, kw_only=True):
    reason: Reason
    retry_s: Seconds = 0.0


class Wait(Control, frozen=True, kw_only=True):
    """The base station is alive, and has no slot for this peer yet."""


class Rejoin(Control, frozen=True, kw_only=True):
    """This connection is not attached: say hello again."""


class Counters(Struct, frozen=True, array_like=True, omit_defaults=True):
    """One UE's totals since its process joined."""

    fragments_arrived: Count
    fragments_queued: Count
    packets_arrived: Count
    delay_slots: Count
    multiplier: Annotated[float, Meta(ge=-1e30, le=1e30)]
    packets_dropped: Count = 0


class Sample(Control, frozen=True, kw_only=True):
    ues: tuple[Counters, ...]


class Outcome(Struct, frozen=True, array_like=True):
    """One UE's final report. `bid_steps[state]` is queue, rate... where the bid changes."""

    counters: Counters
    delay_quantiles: Annotated[tuple[Count, ...], Meta(max_length=len(DELAY_QUANTILES))]
    bid_steps: Annotated[
        tuple[Annotated[tuple[Count, ...], Meta(max_length=512)], ...], Meta(max_length=64)
    ]


class Abort(Control, frozen=True, kw_only=True):
    reason: Reason


class Stop(Control, frozen=True, kw_only=True):
    slots: SlotNumber
    last_grant: tuple[SlotNumber, Grant] | None = None
    last_period: Period | UnsetType = UNSET  # unless there is a bid in every slot


class Final(Control, frozen=True, kw_only=True):
    """The outcomes of the process's UEs from number `offset` on. Long lists come in pieces."""

    offset: UeId = 0
    ues: tuple[Outcome, ...]


class Inspect(Control, frozen=True, kw_only=True):
    """A user is looking at this UE, which is counted within its process."""

    ue: UeId


class Detail(Control, frozen=True, kw_only=True):
    """The answer to `Inspect`: the UE's outcome so far, after its bid or report in `slot`."""

    ue: UeId
    slot: Annotated[int, Meta(ge=-1, le=MAX_SLOTS)]
    outcome: Outcome


class Packet(Control, frozen=True, kw_only=True):
    """An IP packet from or for a live UE, which is counted within its process."""

    ue: UeId
    data: Annotated[bytes, Meta(min_length=20, max_length=MAX_PACKET_BYTES)]


class Arrived(Control, frozen=True, kw_only=True):
    """The sizes of the packets that reached a live UE in a slot, and how many now wait."""

    ue: UeId
    slot: SlotNumber
    sizes: Annotated[
        tuple[Annotated[int, Meta(ge=1, le=MAX_PACKET_BYTES)], ...],
        Meta(max_length=MAX_PACKETS_PER_SLOT),
    ]
    waiting: Count


class Lost(Control, frozen=True, kw_only=True):
    """At the end of a run: the packets that a live UE's TUN device dropped or still holds."""

    ue: UeId
    packets: Count
