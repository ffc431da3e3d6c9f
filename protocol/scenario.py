"""The scenario: a cell, and groups of like UEs. Every limit on a value stands in its type."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, TypeVar

from msgspec import Meta, field
from msgspec.structs import replace

from protocol.models import (
    Bits,
    Channel,
    ChannelTrace,
    Decibels,
    Live,
    Model,
    OnOff,
    Periodic,
    Poisson,
    Rayleigh,
    Traffic,
    TrafficTrace,
    Video,
)
from protocol.record import Milliseconds, Record
from protocol.schemes import SCHEMES, PerSlot, Scheme, SchemeName
from protocol.targets import Budget, TargetKeys, Within
from protocol.timing import BsrTimers, ReportTiming

SCENARIO_FORMAT = 2
MAX_UES = 20_000
MAX_RATE = 255  # fragments a slot
MAX_SLOTS = 10**10
NEVER = MAX_SLOTS + 1  # a slot that no run reaches
# The `slots` of a scenario that gives no length. It is chosen before the run.
UNSET_SLOTS = 0
MAX_CHANGES = 100  # of one group
CHANGING_TARGET_KEYS = ("delay_ms", "budget_ms", "within")
MAX_STATES = 64
SHORTEST_SLOT_MS, LONGEST_SLOT_MS = 0.001, 10_000
MAX_PACKETS_PER_SLOT = 1_000
MAX_PACKET_FRAGMENTS = 100_000

_Value = TypeVar("_Value")
Name = Annotated[str, Meta(min_length=1, max_length=100)]
Options = dict[str, float]
MAX_REPORT_SLOTS = 1_000
_SlotMs = Annotated[float, Meta(ge=SHORTEST_SLOT_MS, le=LONGEST_SLOT_MS)]
_Megahertz = Annotated[float, Meta(ge=0.001, le=100_000)]
BidShift = Annotated[int, Meta(ge=-63, le=63)]
_PeakWatts = Annotated[float, Meta(gt=0, le=1e12)]
_Rates = Annotated[
    tuple[Annotated[int, Meta(ge=0, le=MAX_RATE)], ...], Meta(min_length=2, max_length=64)
]
_Levels = Annotated[tuple[Decibels, ...], Meta(min_length=1, max_length=MAX_STATES)]
# A count of a group's UEs from its first on, or a list of them, in which its first is 0.
PresentUes = (
    Annotated[int, Meta(ge=0, le=MAX_UES)]
    | Annotated[tuple[Annotated[int, Meta(ge=0, le=MAX_UES - 1)], ...], Meta(max_length=MAX_UES)]
)
_TimerSlots = Annotated[int, Meta(ge=1, le=100_000)]


def in_force(values: Sequence[tuple[int, _Value]], slot: int) -> _Value:
    """Of values that each follow the slot at which they start, the one that holds in this slot."""
    return [value for start, value in values if start <= slot][-1]


class Change(Record, frozen=True, kw_only=True):
    """From `slot` on, a group has another channel or traffic, other targets, or other UEs."""

    slot: Annotated[int, Meta(ge=1, le=MAX_SLOTS)]
    channel: Channel | None = None
    traffic: Traffic | None = None
    delay_ms: Milliseconds | None = None
    budget_ms: Milliseconds | None = None
    within: Within | None = None
    present: PresentUes | None = None

    @property
    def target_keys(self) -> dict[str, float]:
        return {key: value for key in CHANGING_TARGET_KEYS if (value := getattr(self, key))}

    @property
    def is_more_than_presence(self) -> bool:
        return bool(self.channel or self.traffic or self.target_keys)


class Group(TargetKeys, frozen=True, kw_only=True):
    name: Name | None = None
    count: Annotated[int, Meta(ge=1, le=MAX_UES)] = 20
    present: PresentUes | None = None  # None is all of them
    learner: Name = "pds"
    learner_options: Options = field(default_factory=dict)
    channel: Channel = Rayleigh()
    traffic: Traffic = Poisson()
    changes: Annotated[tuple[Change, ...], Meta(max_length=MAX_CHANGES)] = ()
    power_cap_w: _PeakWatts | None = None
    bid_shift: BidShift | None = None

    def __post_init__(self) -> None:
        if any(a.slot >= b.slot for a, b in pairwise(self.changes)):
            raise ValueError("has changes out of order; list them by rising slot")
        if len(self.traffics) > 1 and any(isinstance(model, Live) for _, model in self.traffics):
            raise ValueError("changes to or from live traffic; keep one traffic for a live UE")
        if not self.mean_target_ms and any(change.delay_ms for change in self.changes):
            raise ValueError(
                "has a budget and no mean target to change; give it a delay_ms from the start"
            )
        for _, places in self.presences:
            if places and places[-1] >= self.count:
                raise ValueError(
                    f"has only {self.count} UEs, which `present` counts from 0, so it cannot have "
                    f"UE {places[-1]}; lower `present`, or raise `count`"
                )
            if self.is_live and len(places) < self.count:
                raise ValueError("has a live UE that is not present; leave `present` out")

    @property
    def is_live(self) -> bool:
        return isinstance(self.traffic, Live)

    @property
    def channels(self) -> list[tuple[int, Channel]]:
        """Each channel of the run, after the slot at which it starts."""
        return [(0, self.channel), *((c.slot, c.channel) for c in self.changes if c.channel)]

    def models_at(self, slot: int) -> tuple[Channel, Traffic]:
        """Those that are in force in this slot."""
        return in_force(self.channels, slot), in_force(self.traffics, slot)

    @property
    def traffics(self) -> list[tuple[int, Traffic]]:
        """Each traffic model of the run, after the slot at which it starts."""
        return [(0, self.traffic), *((c.slot, c.traffic) for c in self.changes if c.traffic)]

    @property
    def budgets(self) -> list[tuple[int, Budget]]:
        """Each budget of the run, after the slot at which it starts. The first may start late."""
        budget_ms, within = self.budget_ms, self.within
        budgets = [(0, self.budget)] if self.budget else []
        for change in self.changes:
            budget_ms, within = change.budget_ms or budget_ms, change.within or within
            if budget_ms and (change.budget_ms or change.within):
                budgets.append((change.slot, Budget(budget_ms, within)))
        return budgets

    @property
    def mean_targets_ms(self) -> list[tuple[int, float]]:
        """Likewise each target for the mean delay. A group has one throughout, or never."""
        later = [(c.slot, c.delay_ms) for c in self.changes if c.delay_ms]
        return [(0, self.mean_target_ms), *later] if self.mean_target_ms else []

    @property
    def delay_targets_ms(self) -> list[tuple[int, float]]:
        """Likewise each nominal delay: the mean targets, or else the budgets."""
        return self.mean_targets_ms or [(slot, budget.delay_ms) for slot, budget in self.budgets]

    def targets_at(self, slot: int) -> TargetKeys:
        """The keys that can change, as they are in this slot."""
        keys = TargetKeys(
            delay_ms=self.mean_target_ms, budget_ms=self.budget_ms, within=self.within
        )
        for change in (change for change in self.changes if change.slot <= slot):
            keys = replace(keys, **change.target_keys)
        return keys

    @property
    def _delay_limits_ms(self) -> list[float]:
        return [ms for _, ms in self.mean_targets_ms] + [b.delay_ms for _, b in self.budgets]

    @property
    def shortest_delay_ms(self) -> float:
        return min(self._delay_limits_ms)

    @property
    def longest_delay_ms(self) -> float:
        return max(self._delay_limits_ms)

    @property
    def presences(self) -> list[tuple[int, Sequence[int]]]:
        """The UEs that are in the cell from each of these slots on. The group's first UE is 0."""
        given = [(0, self.count if self.present is None else self.present)]
        given += [(c.slot, c.present) for c in self.changes if c.present is not None]
        return [(slot, range(n) if isinstance(n, int) else sorted({*n})) for slot, n in given]

    @property
    def traces(self) -> list[ChannelTrace | TrafficTrace]:
        models = (model for _, model in [*self.channels, *self.traffics])
        return [model for model in models if isinstance(model, ChannelTrace | TrafficTrace)]


class UeCell(Record, frozen=True, kw_only=True, omit_defaults=True):
    """The keys of the cell that its UEs are told. Those with a default go beyond the paper."""

    slot_ms: _SlotMs
    bandwidth_mhz: _Megahertz
    peak_power_w: _PeakWatts
    fragment_bits: Bits
    rates: _Rates
    edges_db: _Levels
    states_db: _Levels
    subbands: Annotated[int, Meta(ge=1, le=100)] = 1
    margin_db: Annotated[float, Meta(ge=0, le=60)] = 0.0
    snr_gap_db: Annotated[float, Meta(ge=0, le=60)] = 0.0
    circuit_power_w: Annotated[float, Meta(ge=0, le=1e12)] = 0.0
    signalling: SchemeName = PerSlot.name
    # The defaults of these five depend on the scheme, and are filled in before a run.
    report_delay_slots: Annotated[int, Meta(ge=0, le=MAX_REPORT_SLOTS)] | None = None
    report_period_slots: Annotated[int, Meta(ge=1, le=MAX_REPORT_SLOTS)] | None = None
    bsr_period_slots: _TimerSlots | None = None
    bsr_retry_slots: _TimerSlots | None = None
    sr_period_slots: _TimerSlots | None = None

    def __post_init__(self) -> None:
        for key in ("rates", "edges_db", "states_db"):
            if any(a >= b for a, b in pairwise(getattr(self, key))):
                raise ValueError(f"has {key} out of order; list them rising, each once")
        if self.rates[0] != 0:
            raise ValueError("has rates without 0, the bid of an empty queue; put 0 first")
        if len(self.states_db) != len(self.edges_db) + 1:
            raise ValueError(
                f"has {len(self.states_db)} states_db and {len(self.edges_db)} edges_db; "
                "give one more state than edges"
            )

    @property
    def scheme(self) -> Scheme:
        return SCHEMES[self.signalling]

    @property
    def report_timing(self) -> ReportTiming:
        return ReportTiming(self.report_delay_slots or 0, self.report_period_slots or 1)

    @property
    def bsr_timers(self) -> BsrTimers:
        return BsrTimers(**{key: n for key in BsrTimers._fields if (n := getattr(self, key))})

    def check_traffic(self, traffic: Model) -> None:
        """Raise ValueError for traffic that slots and fragments of this size cannot express."""
        if not isinstance(traffic, Poisson | OnOff | Periodic | Video):
            return
        if isinstance(traffic, Periodic | Video):
            per_ms, bits = 1 / traffic.period_ms, traffic.packet_bits
        else:
            per_ms, bits = traffic.packets_per_ms, traffic.packet_bits or traffic.pareto_cutoff_bits
        if per_ms * self.slot_ms > MAX_PACKETS_PER_SLOT:
            raise ValueError(f"brings over {MAX_PACKETS_PER_SLOT} packets a slot; send fewer")
        if bits > MAX_PACKET_FRAGMENTS * self.fragment_bits:
            raise ValueError(
                f"has packets of over {MAX_PACKET_FRAGMENTS} fragments; raise cell.fragment_bits"
            )
        if isinstance(traffic, OnOff) and min(traffic.on_ms, traffic.off_ms) < 2 * self.slot_ms:
            raise ValueError("has on_ms or off_ms below two slots; lengthen it")


class CellSettings(UeCell, frozen=True, kw_only=True, omit_defaults=False):
    """The paper's values, and the keys on which only the base station acts."""

    slot_ms: _SlotMs = 1.0
    bandwidth_mhz: _Megahertz = 10.0
    peak_power_w: _PeakWatts = 10.0
    fragment_bits: Bits = 2_000
    rates: _Rates = (0, 1, 2, 3, 4, 5, 6, 7)
    edges_db: _Levels = (-8.47, -5.41, -3.28, -1.59, -0.08, 1.42, 3.18)
    states_db: _Levels = (-13.0, -8.47, -5.41, -3.28, -1.59, -0.08, 1.42, 3.18)
    # It stands for the `rates` of so wide a bid, which are filled in before a run.
    bid_bits: Annotated[int, Meta(ge=1, le=6)] | None = None
    policy: Name | None = None  # None is the default of the signalling scheme
    policy_options: Options = field(default_factory=dict)
    feedback_slots: Annotated[int, Meta(ge=0, le=10_000)] = 0
    errors: bool | None = None
    # "paper" takes the states above as they stand. The others derive them from the channels.
    quantizer: Literal["auto", "paper", "fitted"] = "auto"
    state_bits: Annotated[int, Meta(ge=1, le=6)] = 3
    # A hash of all that the states were derived from. While it matches, they are kept.
    states_for: str | None = None
    # Whether a UE whose measured gain is below the lowest state's is granted nothing.
    outage: bool = True
    report_power_w: Annotated[float, Meta(ge=0, le=1e12)] = 0.0

    @property
    def policy_name(self) -> str:
        return self.policy or self.scheme.default_policy

    @property
    def has_errors(self) -> bool:
        return self.feedback_slots > 0 if self.errors is None else self.errors


class Scenario(Record, frozen=True, kw_only=True):
    format: Literal[2] = 2
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 1
    slots: Annotated[int, Meta(ge=1, le=MAX_SLOTS)] = UNSET_SLOTS
    # The result's power and delay leave out these first slots. Its verdicts do not.
    warmup_slots: Annotated[int, Meta(ge=0, le=MAX_SLOTS)] = 0
    # A file of joins and leaves, which come on top of the groups' `present`.
    presence_file: str | None = None
    cell: CellSettings = CellSettings()
    group: Annotated[tuple[Group, ...], Meta(min_length=1, max_length=1_000)] = (Group(),)

    def __post_init__(self) -> None:
        if self.ues > MAX_UES:
            raise ValueError(f"has {self.ues} UEs; lower the groups' count to {MAX_UES} in all")
        for number, group in enumerate(self.group):
            if group.shortest_delay_ms < self.cell.slot_ms:
                is_mean = any(ms < self.cell.slot_ms for _, ms in group.mean_targets_ms)
                raise ValueError(
                    f"has group[{number}].{'delay_ms' if is_mean else 'budget_ms'} below one slot, "
                    f"the least delay that a packet can have; use {self.cell.slot_ms:g} or more"
                )
            try:
                for _, traffic in group.traffics:
                    self.cell.check_traffic(traffic)
            except ValueError as error:
                raise ValueError(f"has group[{number}].traffic that {error}") from None

    @property
    def ues(self) -> int:
        return sum(group.count for group in self.group)

    @property
    def has_budget(self) -> bool:
        return any(group.budgets for group in self.group)

    @property
    def groups_by_ue(self) -> list[Group]:
        return [group for group in self.group for _ in range(group.count)]

    @property
    def members(self) -> dict[str, range]:
        """Each group's UE ids, by its name."""
        return {str(group.name): ids for ids, group in self.numbered_groups()}

    @property
    def change_slots(self) -> list[int]:
        """Those at which any group changes, in order."""
        return sorted({change.slot for group in self.group for change in group.changes})

    @property
    def traces_sha256(self) -> dict[str, str]:
        """By file. Once a scenario is prepared for a run, each of its traces has a hash."""
        return {t.file: t.sha256 for group in self.group for t in group.traces if t.sha256}

    @property
    def live_ids(self) -> list[int]:
        return [ue for ids, group in self.numbered_groups() if group.is_live for ue in ids]

    def numbered_groups(self) -> list[tuple[range, Group]]:
        """Each group after its UE ids, which count from 0 in the order of the groups."""
        numbered, first = [], 0
        for group in self.group:
            numbered.append((range(first, first + group.count), group))
            first += group.count
        return numbered


class Samples(Record, frozen=True, kw_only=True):
    """A trace as read: little-endian float64 times from 0, and gains in dB or sizes in bits."""

    times_s: bytes
    values: bytes
    period_s: Annotated[float, Meta(ge=1e-9, le=1e12)]
