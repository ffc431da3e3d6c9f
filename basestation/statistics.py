"""The statistics of a run: what the base station granted, and what the UEs say of their queues."""

import hashlib
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.messages import Counters, Outcome
from protocol.radio import Radio
from protocol.scenario import Scenario

# A target counts as met up to this factor. Whole-run means scatter around their target.
MET_WITHIN = 1.02
# The columns of `slot_rows`, which has a row for each transmission and each idle slot.
SLOT_COLUMNS = ("slot", "winner", "bid", "state", "latency_ns", "subband", "failed")
# Slot latencies are counted in bins 2 % wide, from 0.1 µs to 1,000 s.
_LATENCY_EDGES_NS = np.geomspace(1e2, 1e12, 1_164)
_HISTORY = 48
_RECENT_SLOTS = 120
_ARRIVED, _QUEUED, _PACKETS, _DELAY, _DROPPED = range(5)


class Statistics:
    """The slot loop only appends to `slot_rows` and `bid_log`. `accumulate` adds them up in bulk.

    Telemetry ends here: no policy can reach it.
    """

    def __init__(self, setup: Scenario, radio: Radio, on_rows: Callable[[Ints], None]) -> None:
        ues = setup.ues
        self._radio, self._slot_ms, self._on_rows = radio, setup.cell.slot_ms, on_rows
        self._rates = np.array(radio.rates)
        self.targets_ms = np.array(
            [group.delay_ms for ids, group in setup.numbered_groups() for _ in ids]
        )
        self.slot_rows: list[int] = []
        self.bid_log = bytearray()
        self.slots = 0
        self.winners: deque[int] = deque(maxlen=_RECENT_SLOTS)
        self._recent_bids = np.zeros((0, ues), np.uint8)
        self._recent_slots, self._last_sent = np.zeros(0, np.int64), np.full(ues, -1)
        self.sent, self.wins, self.failures = np.zeros((3, ues), np.int64)
        self.energy = np.zeros(ues)  # watt-slots
        self.radiated = np.zeros((ues, len(radio.gains)))  # likewise, by channel state
        self.bid_counts = np.zeros(len(radio.rates), np.int64)
        self._latencies = np.zeros(len(_LATENCY_EDGES_NS) + 1, np.int64)
        self._digest = hashlib.sha256()
        # The latest counters of each UE's present process, and the totals of its earlier ones.
        self._present, self._past = np.zeros((2, ues, 5), np.int64)
        self._sent_by_past = np.zeros(ues, np.int64)
        self.lost = np.zeros(ues, np.int64)
        self.multipliers = np.zeros(ues)
        self.partial = np.zeros(ues, bool)
        # The slot at which each UE that is now lost fell silent, and its slots lost before that.
        self._silent_since, self._slots_lost = np.full(ues, -1), np.zeros(ues, np.int64)
        self.outcomes: dict[int, Outcome] = {}
        # [point, UE] totals at evenly spaced samples, thinned so as to span the whole run.
        self.history: list[tuple[Floats, Floats, Floats]] = []
        self._samples, self._stride = 0, 1

    def accumulate(self) -> None:
        if not self.slot_rows:
            return
        rows = np.array(self.slot_rows, "<i8").reshape(-1, len(SLOT_COLUMNS))
        self.slot_rows.clear()
        self._digest.update(rows[:, :3].tobytes())
        self.winners.extend(rows[-_RECENT_SLOTS:, 1].tolist())
        slots, winners, bids, states, _, _, failed = rows[rows[:, 1] >= 0].T
        np.add.at(self.sent, winners, self._rates[bids] * (1 - failed))
        np.add.at(self.wins, winners, 1)
        np.add.at(self.failures, winners, failed)
        np.maximum.at(self._last_sent, winners[failed == 0], slots[failed == 0])
        np.add.at(self.energy, winners, self._radio.power_w[states, bids])
        np.add.at(self.radiated, (winners, states), self._radio.radiated_w[states, bids])
        firsts = rows[np.diff(rows[:, 0], prepend=-1) > 0]  # of each slot
        np.add.at(self._latencies, _LATENCY_EDGES_NS.searchsorted(firsts[:, 4]), 1)
        self._recent_slots = np.append(self._recent_slots, firsts[:, 0])[-_RECENT_SLOTS:]
        logged = np.frombuffer(bytes(self.bid_log), np.uint8)
        self.bid_log.clear()
        recent = np.vstack([self._recent_bids, logged.reshape(len(firsts), -1)])
        self._recent_bids = recent[-_RECENT_SLOTS:]
        # Most bids are 0, and counting only the others is several times faster.
        others = logged[logged > 0]
        self.bid_counts += np.bincount(others, minlength=len(self._rates))
        self.bid_counts[0] += len(logged) - len(others)
        self._on_rows(rows)

    def sample(self, first: int, counters: Sequence[Counters]) -> None:
        ues = slice(first, first + len(counters))
        self._present[ues] = [
            (
                c.fragments_arrived,
                c.fragments_queued,
                c.packets_arrived,
                c.delay_slots,
                c.packets_dropped,
            )
            for c in counters
        ]
        self.multipliers[ues] = [c.multiplier for c in counters]

    def finish(self, first: int, outcomes: Sequence[Outcome]) -> None:
        self.sample(first, [outcome.counters for outcome in outcomes])
        self.outcomes.update(enumerate(outcomes, first))

    def note_silence(self, ues: slice) -> None:
        """These UEs may never report again. Each holds at least what it bid since it last won."""
        self.accumulate()
        self._silent_since[ues] = self.slots
        bids = self._recent_bids[:, ues]
        bids[self._recent_slots[:, None] <= self._last_sent[ues]] = 0
        held = self._rates[bids.max(axis=0, initial=0)]
        bids[:] = 0  # they say nothing of the next process for these UEs
        known = self.sent[ues] - self._sent_by_past[ues] + held
        self._present[ues, _ARRIVED] = np.maximum(self._present[ues, _ARRIVED], known)

    def note_return(self, ues: slice) -> None:
        self._slots_lost[ues], self._silent_since[ues] = self.slots_lost[ues], -1

    @property
    def slots_lost(self) -> Ints:
        """The slots that ran while each UE was lost."""
        return (
            np.where(self._silent_since < 0, 0, self.slots - self._silent_since) + self._slots_lost
        )

    def count_as_lost(self, ues: slice | Ints) -> None:
        """These UEs' process is gone for good: what it was known to hold is lost."""
        self.accumulate()
        sent = self.sent[ues] - self._sent_by_past[ues]
        self._present[ues, _ARRIVED] = np.maximum(self._present[ues, _ARRIVED], sent)
        self._present[ues, _QUEUED] = 0
        self.lost[ues] += self._present[ues, _ARRIVED] - sent
        self._past[ues] += self._present[ues]
        self._present[ues] = 0
        self._sent_by_past[ues] = self.sent[ues]
        self.partial[ues] = True

    def extend_history(self) -> None:
        """Add the latest samples to the history."""
        self._samples += 1
        if self._samples % self._stride == 0:
            self.history.append((self.packets * 1.0, self.delay_ms, self.multipliers.copy()))
            if len(self.history) == _HISTORY:
                self.history, self._stride = self.history[1::2], self._stride * 2

    @property
    def digest(self) -> str:
        return self._digest.hexdigest()[:32]

    @property
    def arrived(self) -> Ints:
        """Fragments. Between samples a UE may have sent more than it was last known to have."""
        arrived: Ints = self._past[:, _ARRIVED] + self._present[:, _ARRIVED]
        return np.where(self._final(), arrived, np.maximum(arrived, self.sent + self.lost))

    @property
    def queued(self) -> Ints:
        inferred = self.arrived - self.sent - self.lost
        return np.where(self._final(), self._present[:, _QUEUED], inferred)

    def _final(self) -> Ints:
        final = np.zeros(len(self.sent), np.int8)
        final[list(self.outcomes)] = 1
        return final

    @property
    def sampled_queues(self) -> Ints:
        return self._present[:, _QUEUED]

    @property
    def packets(self) -> Ints:
        return self._past[:, _PACKETS] + self._present[:, _PACKETS]

    @property
    def dropped(self) -> Ints:
        return self._past[:, _DROPPED] + self._present[:, _DROPPED]

    @property
    def delay_ms(self) -> Floats:
        """Summed over each UE's packets."""
        return (self._past[:, _DELAY] + self._present[:, _DELAY]) * self._slot_ms

    @property
    def mean_delays_ms(self) -> Floats:
        """NaN for a UE that has had no packet."""
        return self.delay_ms / np.where(self.packets > 0, self.packets, np.nan)

    @property
    def met(self) -> Ints:
        return np.where(self.mean_delays_ms <= MET_WITHIN * self.targets_ms, 1, 0)

    @property
    def idle(self) -> Ints:
        """A UE that is known to have had no packet neither meets its target nor misses it."""
        return np.where(~self.partial & (self.packets == 0), 1, 0)

    @property
    def powers_w(self) -> Floats:
        return self.energy / max(self.slots, 1)

    @property
    def radiated_w(self) -> Floats:
        radiated: Floats = self.radiated.sum(axis=1)
        return radiated / max(self.slots, 1)

    def latency_ms(self, share: float) -> float | None:
        """The time from a slot's first message to its decision, which `share` of slots kept."""
        counts = self._latencies.cumsum()
        if not counts[-1]:
            return None
        place = min(int(counts.searchsorted(share * counts[-1])), len(_LATENCY_EDGES_NS) - 1)
        return float(_LATENCY_EDGES_NS[place]) / 1e6
