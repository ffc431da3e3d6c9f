"""What a welcome tells a UE process of its groups, and what that needs the process to know."""

from typing import Annotated, Literal

import msgspec
from msgspec import UNSET, Meta
from msgspec.structs import fields

from protocol.models import Live, Model, OnOff, Periodic, Poisson, Video
from protocol.queue_levels import MIN_LEVELS, queue_levels
from protocol.record import Milliseconds, Record
from protocol.scenario import MAX_CHANGES, MAX_SLOTS, MAX_UES, BidShift, Name, Options, UeCell
from protocol.schemes import SCHEMES
from protocol.targets import Budget, TargetKeys

UeId = Annotated[int, Meta(ge=0, le=MAX_UES - 1)]
UeCount = Annotated[int, Meta(ge=1, le=MAX_UES)]
_ChangeSlot = Annotated[int, Meta(ge=1, le=MAX_SLOTS)]


class Replay(Model, frozen=True, kw_only=True, omit_defaults=True, tag="trace"):
    """A traffic trace. A UE gets its samples, and nothing of the file that they were read from."""

    file: Name
    start: Literal["random"] | None = None

    @property
    def key(self) -> str:
        """Names its samples in the welcome."""
        return msgspec.json.encode(self).decode()


UeTraffic = Poisson | OnOff | Periodic | Video | Replay | Live


class TrafficChange(Record, frozen=True, kw_only=True):
    slot: _ChangeSlot
    traffic: UeTraffic


class UeGroup(TargetKeys, frozen=True, kw_only=True, omit_defaults=True):
    """It holds no statistics of the channel. A key with a default goes beyond the paper."""

    delay_ms: Milliseconds | None
    name: Name
    count: UeCount
    learner: Name
    learner_options: Options
    traffic: UeTraffic
    changes: Annotated[tuple[TrafficChange, ...], Meta(max_length=MAX_CHANGES)]
    # Each later mean target, and each later budget, after the slot at which it starts.
    delay_changes: Annotated[
        tuple[tuple[_ChangeSlot, Milliseconds], ...], Meta(max_length=MAX_CHANGES)
    ] = ()
    budget_changes: Annotated[
        tuple[tuple[_ChangeSlot, Budget], ...], Meta(max_length=MAX_CHANGES)
    ] = ()
    warmup_slots: Annotated[int, Meta(ge=0, le=MAX_SLOTS)] = 0  # the scenario's
    bid_shift: BidShift = 0

    @property
    def traffics(self) -> list[tuple[int, UeTraffic]]:
        """Each traffic model of the run, after the slot at which it starts."""
        return [(0, self.traffic), *((change.slot, change.traffic) for change in self.changes)]

    @property
    def target_changes(self) -> list[tuple[int, dict[str, float]]]:
        """The keys that each change of a target sets, after its slot."""
        return [(slot, {"delay_ms": delay_ms}) for slot, delay_ms in self.delay_changes] + [
            (slot, {"budget_ms": budget.delay_ms, "within": budget.within})
            for slot, budget in self.budget_changes
        ]


class Part(Record, frozen=True, kw_only=True):
    """The UEs of one group that a process hosts."""

    group: UeGroup
    group_first_id: UeId
    first_id: UeId
    count: UeCount

    @property
    def ids(self) -> range:
        return range(self.first_id, self.first_id + self.count)

    @property
    def group_ids(self) -> range:
        return range(self.group_first_id, self.group_first_id + self.group.count)


# A scheme's name stands for all of these keys.
SCHEME_KEYS = {key for scheme in SCHEMES.values() for key in scheme.keys}


def _optional_keys(kind: type[Record]) -> dict[str, object]:
    optional = (field for field in fields(kind) if not field.required)
    return {field.name: field.default for field in optional if field.name not in SCHEME_KEYS}


_OPTIONAL_KEYS: dict[type, dict[str, object]] = {
    kind: _optional_keys(kind) for kind in (UeCell, UeGroup, Replay)
} | {kind: {"phase": UNSET} for kind in (Periodic, Video)}
# All that a process can say that it knows: schemes, optional keys, a wider report code, a traffic
# model, and five messages.
FEATURES = (
    *SCHEMES,
    *dict.fromkeys(key for keys in _OPTIONAL_KEYS.values() for key in keys),
    "queue_levels",
    "video",
    "log",
    "update",
    "inspect",
    "poll",
    "present",
)


def features_needed(cell: UeCell, parts: tuple[Part, ...]) -> set[str]:
    """The cell's scheme, a wider report code or video if it has those, and each optional key."""
    groups = [part.group for part in parts]
    records = [cell, *groups, *(traffic for group in groups for _, traffic in group.traffics)]
    needed = {cell.signalling}
    if cell.scheme.has_prices and len(queue_levels(cell)) > MIN_LEVELS:
        needed.add("queue_levels")
    if any(isinstance(record, Video) for record in records):
        needed.add("video")
    return needed | {
        key
        for record in records
        for key, default in _OPTIONAL_KEYS.get(type(record), {}).items()
        if getattr(record, key) != default
    }
