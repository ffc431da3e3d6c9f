"""Everything that a base station needs to run one cell."""

import math

from msgspec import Struct, field

from protocol.notes import Note
from protocol.record import Record
from protocol.scenario import MAX_SLOTS, Samples, Scenario

# The UE processes share this many waiting packets, which bounds their memory.
MAX_WAITING_PACKETS = 2_000_000
# So that any process has room for a burst or an outage.
_MIN_PROCESS_SHARE = 0.05
# The topic of the notes that hold only until a user changes the running cell.
CAPACITY = "capacity"
UES_COME_AND_GO = "UEs join and leave"


class Bounds(Record, frozen=True):
    """What no scheduler can beat, where that is known."""

    floor_w: float | None = None
    no_floor_reason: str | None = None
    # The offered load over the most that the cell can carry. Infinite if some UE can send nothing.
    capacity_share: float | None = None
    load: float = 0.0  # in fragments a slot
    packets_per_slot: tuple[float, ...] = ()  # of each UE, under its heaviest traffic

    @property
    def finite_capacity_share(self) -> float | None:
        return None if self.capacity_share == math.inf else self.capacity_share


class Move(Struct, frozen=True, array_like=True, gc=False):
    """A UE is in the cell from this slot on, or is not."""

    slot: int
    ue: int
    is_join: bool


class Job(Record, frozen=True, kw_only=True):
    scenario: Scenario
    name: str = ""  # of the scenario
    notes: tuple[Note, ...] = ()  # what its user should know before it runs
    traces: dict[str, Samples] = field(default_factory=dict)
    moves: tuple[Move, ...] = ()  # those of the scenario's presence file, by rising slot
    bounds: Bounds = Bounds()  # of the whole run
    # From the start, and from each change: the bounds of a cell that would stay so.
    periods: dict[int, Bounds] = field(default_factory=dict)
    realtime: bool = False
    paced: bool = False
    # The wall clock runs at this multiple of real time.
    speed: float = 1.0
    # The UE processes that the launcher starts, which is None if the user does. With other hosts,
    # each one's name after its first UE id.
    processes: int | None = None
    hosts: tuple[tuple[int, str], ...] = ()
    # Whether any watcher may pause and change the cell.
    has_control: bool = False
    starts_paused: bool = False
    # Whether UE processes join and leave as they please.
    is_open: bool = False
    has_packet_log: bool = False
    # Whether the UEs send their whole delay distributions even if the cell has no budget.
    wants_delay_counts: bool = False
    lost_after_s: float = 3.0
    join_timeout_s: float = 60.0

    @property
    def is_endless(self) -> bool:
        """An open cell, or one with live UEs, may run until it is stopped."""
        return self.scenario.slots == MAX_SLOTS and (self.is_open or bool(self.scenario.live_ids))

    @property
    def wall_slot_ms(self) -> float:
        return self.scenario.cell.slot_ms / self.speed

    def host_of(self, ue: int) -> str | None:
        """The name under which the launcher reached it."""
        return next((name for first, name in reversed(self.hosts) if first <= ue), None)

    @property
    def queue_limit(self) -> int:
        """The packets that the cell's UEs may have waiting."""
        return MAX_WAITING_PACKETS

    def queue_limit_of(self, ues: range) -> int:
        """The packets that a process may hold for each of its UEs, which pool them.

        Its share of the cell's limit is the larger of its shares of the UEs and of the traffic.
        """
        share = max(len(ues) / self.scenario.ues, _MIN_PROCESS_SHARE)
        if any(rates := self.bounds.packets_per_slot):
            share = max(share, sum(rates[ues.start : ues.stop]) / sum(rates))
        return round(share * self.queue_limit / len(ues))
