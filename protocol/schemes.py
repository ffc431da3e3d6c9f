"""The signalling schemes: what each one reports, its defaults, and what it can run with.

A scheme's two ends are the classes of its name in `basestation.signalling` and `ue.signalling`.
"""

import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from protocol.queue_levels import queue_levels
from protocol.timing import BsrTimers, ReportTiming

if TYPE_CHECKING:
    from protocol.models import Traffic
    from protocol.scenario import Group, Scenario, UeCell

# What a policy may ask to know of each queue, and the bits that this takes beside a bid.
QueueField = Literal["queue", "head_age", "packets", "arrived"]
QUEUE_FIELD_BITS: dict[QueueField, int] = {"queue": 16, "head_age": 16, "packets": 16, "arrived": 8}
# A standing report names one of this many prices.
PRICE_CODES = 64


class ReportBits(NamedTuple):
    piggybacked: int
    standalone: int


class Scheme:
    name: ClassVar[str]  # the value of `cell.signalling`
    words: ClassVar[str]  # what a sentence calls it
    default_policy: ClassVar[str]
    # Whether a UE reports now and then, and is bid for in between. If not, it bids in every slot.
    has_reports: ClassVar[bool] = False
    # What a policy can read of each UE, beside its state and its bid.
    queue_fields: ClassVar[tuple[QueueField, ...]] = ()
    has_prices: ClassVar[bool] = False
    # Whether a grant may be above the UE's true queue.
    has_padding: ClassVar[bool] = False
    # The learner that every UE runs, if the reports leave a learner no say.
    learner: ClassVar[str | None] = None
    # The cell's keys that only this scheme acts on: their defaults, and what the tuner searches.
    own_keys: ClassVar[Mapping[str, int]] = {}
    tuning_grid: ClassVar[Mapping[str, tuple[int, ...]]] = {}
    # The keys with which a report takes effect soonest.
    quickest_keys: ClassVar[Mapping[str, int]] = {}

    @property
    def keys(self) -> set[str]:
        """All keys of the cell that choose it and set it up."""
        timing = ("report_delay_slots", "report_period_slots") if self.has_reports else ()
        return {"signalling", *timing, *self.own_keys}

    def report_bits(self, cell: "UeCell") -> ReportBits:
        return ReportBits(piggybacked=0, standalone=0)

    def default_timing(self, setup: "Scenario") -> ReportTiming:
        return ReportTiming(delay_slots=0, period_slots=1)

    def sparing_keys(self, setup: "Scenario") -> Mapping[str, int]:
        """Those of its own keys that send few reports, and likely still meet the targets."""
        return {}

    def mean_wait_slots(self, cell: "UeCell") -> float:
        """From a packet's arrival at an idle UE until a report of it can take effect."""
        return (cell.report_timing.period_slots - 1) / 2 + cell.report_timing.delay_slots

    def end_in(self, package: str) -> Any:
        """The class that runs this scheme in a daemon's `signalling` package."""
        module = self.name.replace("-", "_")
        return pkgutil.resolve_name(f"{package}.{module}:{type(self).__name__}")


class PerSlot(Scheme):
    """The paper's: in every slot a channel state goes down, and a bid comes up."""

    name, words = "per-slot", "a bid in every slot"
    default_policy = "max-rate"
    queue_fields = tuple(QUEUE_FIELD_BITS)


class Standing(Scheme):
    """A UE reports its price and its queue, when those have changed."""

    name, words = "standing", "standing bids"
    default_policy = "max-value"
    has_reports = has_prices = True
    quickest_keys: ClassVar = {"report_delay_slots": 0, "report_period_slots": 1}

    def report_bits(self, cell: "UeCell") -> ReportBits:
        bits = (PRICE_CODES * len(queue_levels(cell)) - 1).bit_length()
        return ReportBits(piggybacked=bits, standalone=bits)

    def default_timing(self, setup: "Scenario") -> ReportTiming:
        slots = min(self._bearable_delay_slots(group, setup.cell) for group in setup.group)
        return ReportTiming(delay_slots=slots, period_slots=max(slots, 1))

    def _bearable_delay_slots(self, group: "Group", cell: "UeCell") -> int:
        """A twentieth of the mean target and a fortieth of the budget, up to 20 slots.

        A buffer fills while its report is on the way, and its UE turns urgent only when little of
        it is free. So the time in which a quarter of it fills counts as a target too. A short
        buffer allows one slot for every two of its packets.
        """
        limits = [20, *(delay_ms / cell.slot_ms / 20 for _, delay_ms in group.mean_targets_ms)]
        limits += [budget.delay_ms / cell.slot_ms / 40 for _, budget in group.budgets]
        if buffer := group.buffer_packets:
            per_slot = [_peak_packets_per_slot(traffic, cell) for _, traffic in group.traffics]
            limits += [buffer / 2, *(buffer / 4 / packets / 20 for packets in per_slot if packets)]
        return int(round(min(limits), 9))


def _peak_packets_per_slot(traffic: "Traffic", cell: "UeCell") -> float:
    """While a source is on. A trace or a real program may send as many as the cell can carry."""
    if period_ms := getattr(traffic, "period_ms", None):
        return cell.slot_ms / float(period_ms)
    packets_per_ms: float | None = getattr(traffic, "packets_per_ms", None)
    return cell.rates[-1] if packets_per_ms is None else packets_per_ms * cell.slot_ms


class Bsr(Scheme):
    """LTE's and NR's: a buffer status report is piggybacked, a scheduling request standalone."""

    name, words = "bsr", "buffer status reports"
    default_policy = "m-lwdf"
    has_reports = True
    queue_fields = ("queue", "head_age")
    has_padding = True
    learner = "greedy"
    own_keys = BsrTimers()._asdict()
    tuning_grid: ClassVar = {  # all are values that NR allows
        "sr_period_slots": (1, 5, 20, 80),
        "bsr_period_slots": (1, 10, 40),
        "bsr_retry_slots": (80, 320, 2_560),
    }
    quickest_keys: ClassVar = dict.fromkeys(
        ("report_period_slots", "sr_period_slots", "bsr_period_slots"), 1
    )

    def report_bits(self, cell: "UeCell") -> ReportBits:
        return ReportBits(piggybacked=5, standalone=1)

    def default_timing(self, setup: "Scenario") -> ReportTiming:
        """In LTE, a UE sends four subframes after its grant (TS 36.213, 8.0)."""
        return ReportTiming(delay_slots=4, period_slots=1)

    def sparing_keys(self, setup: "Scenario") -> Mapping[str, int]:
        """The turns for requests are up to a fifth of the shortest target apart."""
        limit = min(group.shortest_delay_ms for group in setup.group) / setup.cell.slot_ms / 5
        periods = self.tuning_grid["sr_period_slots"]
        return {"sr_period_slots": max((slots for slots in periods if slots <= limit), default=1)}

    def mean_wait_slots(self, cell: "UeCell") -> float:
        return (cell.bsr_timers.sr_period_slots - 1) / 2 + super().mean_wait_slots(cell)


SCHEMES = {scheme.name: scheme for scheme in (PerSlot(), Standing(), Bsr())}

if TYPE_CHECKING:
    SchemeName = str
else:
    SchemeName = Literal[*SCHEMES]
