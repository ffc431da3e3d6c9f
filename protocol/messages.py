"""Every message of the wire protocol. `docs/protocol.md` is their specification."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from protocol.codebook import Codebook
from protocol.delays import DELAY_QUANTILES
from protocol.learning import Explanation, ValueFunction
from protocol.scenario import MAX_PACKETS_PER_SLOT, MAX_SLOTS, MAX_UES, Samples, UeCell
from protocol.schemes import PerSlot, QueueField
from protocol.ue_settings import Part, UeCount, UeId

PROTOCOL_VERSION = 1
MAX_PACKET_BYTES = 65_535
MAX_UPLINK_BYTES = 2 * 2**20
MAX_DOWNLINK_BYTES = 256 * 2**20

Count = Annotated[int, Meta(ge=0, le=2**62)]
SlotNumber = Annotated[int, Meta(ge=0, le=MAX_SLOTS)]
Seconds = Annotated[float, Meta(ge=0, le=86_400)]
Multiplier = Annotated[float, Meta(ge=-1e30, le=1e30)]
MAX_REASON = 1_000
MILLION = 10**6
Reason = Annotated[str, Meta(max_length=MAX_REASON)]


# A UE's number times the count of rates, plus its rate's index. A list if several UEs won.
Grant = Count | Annotated[list[Count], Meta(max_length=100)]
MAX_PERIOD_GRANTS = 10**6
FateName = Literal["delivered", "dropped", "queued"]
MAX_FATES = 10_000
# A hello may give the number `revision` in place of its `features`, for the first so many of these.
_NUMBERED_FEATURES = (
    ("subbands", "margin_db", "snr_gap_db", "circuit_power_w", "buffer_packets"),
    ("standing",),
    ("bsr",),
    ("loss", "start"),
    ("update", "inspect"),
)


class Array(Struct, frozen=True, gc=False, array_like=True, forbid_unknown_fields=True):
    """A record that is sent as an array of its values."""


class SlotMessage(Array, frozen=True):
    """A signalling scheme's message, or the answer to one."""

    slot: SlotNumber


class States(SlotMessage, frozen=True):
    grant: Grant | None  # for the message before this one
    packed: bytes


class Bids(SlotMessage, frozen=True):
    packed: bytes
    # Those that the welcome asked for. On the wire, each is one more item of the array.
    queue_fields: tuple[bytes, ...] = ()


class LastGrant(Array, frozen=True):
    slot: SlotNumber
    grant: Grant


class PeriodGrant(Array, frozen=True):
    offset: SlotNumber  # of its slot, within the period
    ue: UeId
    bid: Count
    state: Count


class Period(SlotMessage, frozen=True):
    """The `length` slots before `slot` have been scheduled."""

    length: SlotNumber
    grants: Annotated[list[PeriodGrant], Meta(max_length=MAX_PERIOD_GRANTS)]

    @property
    def first_slot(self) -> int:
        return self.slot - self.length


class Report(Array, frozen=True):
    place: Count  # of its grant in the period if it is piggybacked, or else of its UE
    code: Count


class Reports(SlotMessage, frozen=True):
    piggybacked: Annotated[list[Report], Meta(max_length=MAX_PERIOD_GRANTS)]
    standalone: Annotated[list[Report], Meta(max_length=MAX_UES)]


class Control(Struct, frozen=True, kw_only=True, tag_field="type", tag=str.lower):
    """Any other message: a map with a `type`. Unknown keys are ignored."""


class Hello(Control, frozen=True, kw_only=True):
    version: int = PROTOCOL_VERSION
    token: Annotated[bytes, Meta(min_length=8, max_length=32)]
    count: UeCount = 1
    first_id: UeId | None = None
    run: Annotated[str, Meta(max_length=64)] | None = None
    label: Annotated[str, Meta(max_length=100)] = ""
    host: Annotated[str, Meta(max_length=100)] = ""
    # How many of its UEs have a TUN device.
    live: Annotated[int, Meta(ge=0, le=MAX_UES)] = 0
    features: Annotated[tuple[Annotated[str, Meta(max_length=100)], ...], Meta(max_length=200)] = ()
    revision: Count | UnsetType = UNSET

    def known_features(self) -> frozenset[str]:
        """Every process knows the paper's scheme."""
        numbered = _NUMBERED_FEATURES[: self.revision or 0]
        return frozenset((PerSlot.name, *self.features)).union(*numbered)


class Present(Control, frozen=True, kw_only=True):
    """From `slot` on, only these UEs of the process are in the cell. They are in rising order."""

    slot: SlotNumber
    ues: Annotated[tuple[UeId, ...], Meta(max_length=MAX_UES)]


class Welcome(Control, frozen=True, kw_only=True):
    version: int = PROTOCOL_VERSION
    run: Annotated[str, Meta(max_length=64)]
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)]
    slots: SlotNumber
    cell: UeCell
    parts: Annotated[tuple[Part, ...], Meta(min_length=1)]
    traces: dict[str, Samples] = {}
    reports: tuple[QueueField, ...] = ()
    queue_limit: Annotated[int, Meta(ge=1, le=10**7)]  # packets per UE, pooled in a process
    lost_after_s: Seconds
    codebook: Codebook | UnsetType = UNSET  # of standing bids
    last_grant: LastGrant | None = None
    is_open: bool | UnsetType = UNSET  # whether the process may leave
    present: tuple[Present, ...] | UnsetType = UNSET  # those that a returning process may lack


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
    multiplier: Multiplier
    packets_dropped: Count = 0
    fragments_abandoned: Count = 0  # those that were queued whenever it left the cell
    # Once its delay target has changed: the sum of the delays, over that of each delay divided by
    # its packet's target.
    target_ms: Annotated[float, Meta(ge=0, le=1e30)] = 0.0
    # The packets that were offered under a budget, those of them that are late, and the sum of
    # the `within` that held for each, in millionths.
    packets_with_budget: Count = 0
    packets_late: Count = 0
    within_millionths: Count = 0


# The part of a UE's `fragments_arrived`, `packets_arrived` and `delay_slots` that is due to the
# packets that arrived in the warm-up.
WarmupCounters = tuple[Count, Count, Count]


class Sample(Control, frozen=True, kw_only=True):
    ues: tuple[Counters, ...]
    warmup: tuple[WarmupCounters, ...] | UnsetType = UNSET  # for each of `ues`


class Outcome(Struct, frozen=True, array_like=True, omit_defaults=True):
    """One UE's final report. `bid_steps[state]` is queue, rate... where the bid changes."""

    counters: Counters
    # In a `Final`, these and `delay_counts` leave out the packets that arrived in the warm-up.
    delay_quantiles: Annotated[tuple[Count, ...], Meta(max_length=len(DELAY_QUANTILES))]
    bid_steps: Annotated[
        tuple[Annotated[tuple[Count, ...], Meta(max_length=512)], ...], Meta(max_length=64)
    ]
    # In an open cell, or if the stop asks for it: each delay and its packets. Quantiles cannot be
    # pooled over a group, or over a UE's processes.
    delay_counts: tuple[tuple[SlotNumber, Count], ...] = ()
    # In a `Final`, only the first UE of a group has one.
    value_function: ValueFunction | None = None


class Leave(Control, frozen=True, kw_only=True):
    """In an open cell, the process asks for a `Stop` of its own."""


class Abort(Control, frozen=True, kw_only=True):
    reason: Reason


class Stop(Control, frozen=True, kw_only=True):
    slots: SlotNumber
    last_grant: LastGrant | None = None
    last_period: Period | UnsetType = UNSET  # unless there is a bid in every slot
    failure: Reason | UnsetType = UNSET  # of the run
    with_delay_counts: bool | UnsetType = UNSET


class Final(Control, frozen=True, kw_only=True):
    """The outcomes of the process's UEs from number `offset` on. Long lists come in pieces."""

    offset: UeId = 0
    ues: tuple[Outcome, ...]
    warmup: tuple[WarmupCounters, ...] | UnsetType = UNSET  # for each of `ues`


class Inspect(Control, frozen=True, kw_only=True):
    """A user is looking at this UE, which is counted within its process."""

    ue: UeId


class Detail(Control, frozen=True, kw_only=True):
    """The answer to `Inspect`: the UE's outcome so far, after its bid or report in `slot`."""

    ue: UeId
    slot: Annotated[int, Meta(ge=-1, le=MAX_SLOTS)]
    outcome: Outcome
    explanation: Explanation | None = None  # of its bid in that slot


class Poll(Control, frozen=True, kw_only=True):
    """A user is looking at the auction."""


class Queues(Control, frozen=True, kw_only=True):
    """The answer to `Poll`: the queue and the multiplier with which each UE bid in `slot`."""

    slot: Annotated[int, Meta(ge=-1, le=MAX_SLOTS)]
    queues: tuple[Count, ...]
    multipliers: tuple[Multiplier, ...]


class Log(Control, frozen=True, kw_only=True):
    """The run has a packet log, which has taken this many of the process's `Fates`."""

    taken: Count


class Fate(Array, frozen=True):
    """What became of one packet. Its UE is counted within its process."""

    ue: UeId
    arrival_slot: SlotNumber
    fragments: Count
    delay_slots: SlotNumber
    fate: FateName


class Fates(Control, frozen=True, kw_only=True):
    """A piece of the packet log. A process numbers its pieces from 0."""

    number: Count
    packets: Annotated[list[Fate], Meta(max_length=MAX_FATES)]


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
