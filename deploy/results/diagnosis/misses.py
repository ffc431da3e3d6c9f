"""Names the cause of a missed delay target from the run's own data, and gives its remedy."""

import math

import numpy as np
from msgspec.structs import replace

from basestation.station import Station
from basestation.statistics.verdicts import MET_WITHIN
from deploy.results.diagnosis import causes
from deploy.results.diagnosis.causes import Cause, Remedy, TargetMissed
from deploy.scenario.bounds.least_delay import Alone
from protocol.scenario import Poisson, Scenario

_MOST_GROUPS, _MOST_SLOTS = 4, 1_000_000
# The share of the capacity, and of the slots, that a remedy aims to use.
_SAFE_LOAD, _SAFE_TURNS = 0.75, 0.5
# A UE that is missing its target bids all that it can, so the delay that it then has is the least
# that the cell gives it. The target that is advised is this much longer.
_HEADROOM = 1.5
# In a fade, the peak power lets a UE match the usual winning rate in under this share of slots.
_FADED_SHARE = 0.1
# The wait for a report counts as a cause from this share of the target, which no default reaches.
_REPORT_WAIT_SHARE = 0.1
_CREDIT_LEARNERS = ("pds", "price")
_AUCTIONS = ("max-rate", "max-value", "net-value", "surplus")
# From each signalling scheme, the scheduler that misses least. Under `bsr` none keeps a credit.
_SUREST = {
    "per-slot": Remedy(learner="pds", policy="net-value"),
    "standing": Remedy(learner="price", policy="max-value"),
    "bsr": Remedy(learner="pds", policy="net-value", signalling="per-slot"),
}


def explain_misses(station: Station, network_was_slow: bool) -> list[TargetMissed]:
    """A note for each cause. Each group is judged by its UE that is furthest over the target."""
    statistics = station.statistics
    lateness = np.nan_to_num(statistics.reported.mean_delays_ms / statistics.targets_ms)
    groups = [
        (missed, number)
        for number, (ids, _) in enumerate(station.job.scenario.numbered_groups())
        if (missed := [ue for ue in ids if lateness[ue] > MET_WITHIN])
    ]
    groups.sort(key=lambda group: -lateness[group[0]].max())
    ues_by_cause: dict[Cause, list[int]] = {}
    for rank, (missed, number) in enumerate(groups):
        cause: Cause = causes.NotExamined()
        if rank < _MOST_GROUPS:
            worst = missed[lateness[missed].argmax()]
            cause = _Miss(station, number, worst, network_was_slow).explain()
        ues_by_cause.setdefault(cause, []).extend(missed)
    return [TargetMissed(tuple(ues), cause) for cause, ues in ues_by_cause.items()]


class _Miss:
    def __init__(self, station: Station, group: int, ue: int, network_was_slow: bool) -> None:
        self._station, self._ue, self._network_was_slow = station, ue, network_was_slow
        self._setup = setup = station.job.scenario
        self._group = setup.group[group]
        self._group_number = group
        self._delay_ms = float(station.statistics.reported.mean_delays_ms[ue])
        measured = station.statistics.measured
        self._winning_rate = measured.sent.sum() / max(measured.wins.sum(), 1)
        self._own_rate = measured.sent[ue] / max(measured.wins[ue], 1)
        self._steered = self._group.learner in _CREDIT_LEARNERS and setup.cell.policy in _AUCTIONS

    def explain(self) -> Cause:
        if self._group.buffer_packets:
            return self._time_lost() or self._long_buffer()
        return self._overload() or self._time_lost() or self._too_many() or self._own_channel()

    def _overload(self) -> Cause | None:
        if (share := self._station.job.capacity_share or 0) < 1:
            return None
        if share > 1e6:
            return causes.NoRateAllowed(self._full_power())
        return causes.Overload(share, 100 * _SAFE_LOAD / share, self._with_better_scheduler())

    def _time_lost(self) -> Cause | None:
        statistics, timeliness = self._station.statistics, self._station.clock.timeliness
        lost = int(statistics.slots_lost[self._ue])
        if lost * self._setup.cell.slot_ms > self._group.delay_ms:
            return causes.WasLost(self._ue, lost)
        if timeliness and not timeliness.has_kept_pace(statistics.slots):
            if self._network_was_slow:
                return causes.SlowNetwork()
            return causes.LateSlots(statistics.slots - timeliness.on_time_slots)
        return None

    def _long_buffer(self) -> Cause:
        """A sender that fills its buffer has a delay in proportion to the buffer's length."""
        dropped = self._station.statistics.reported.dropped[self._ue]
        if not (dropped or self._group.is_live):
            return self._overload() or self._too_many() or self._own_channel()
        buffer, target_ms = self._group.buffer_packets or 0, self._group.delay_ms
        shorter = int(buffer * target_ms / self._delay_ms / _HEADROOM)
        if dropped and shorter:
            return causes.OfferedTooMuch(True, Remedy("group.buffer_packets", shorter))
        longer_ms = _round_up(_HEADROOM * self._delay_ms)
        return causes.OfferedTooMuch(False, Remedy("group.delay_ms", longer_ms))

    def _too_many(self) -> Cause | None:
        setup = self._setup
        if (turns := _turns_needed(setup, 0)) <= 1:
            return None
        target_ms = _HEADROOM * self._delay_ms
        while _turns_needed(setup, target_ms) > _SAFE_TURNS:
            target_ms *= 1.1
        remedy = self._with_better_scheduler("group.delay_ms", _round_up(target_ms))
        return causes.TooManyUes(turns, remedy)

    def _own_channel(self) -> Cause:
        ue, cell, target_ms = self._ue, self._setup.cell, self._group.delay_ms
        alone = Alone(self._station.job, ue, min(self._station.statistics.slots, _MOST_SLOTS))
        least_ms = float(alone.mean_delay_slots(alone.peak_rates) * cell.slot_ms)
        uncapped_ms = alone.mean_delay_slots(cell.rates[-1]) * cell.slot_ms
        if least_ms > max(target_ms, 4 * uncapped_ms) and uncapped_ms < target_ms / 4:
            return causes.MissesAlone(ue, least_ms, in_fade=True, remedy=self._full_power())
        if least_ms > target_ms:
            return causes.MissesAlone(ue, least_ms, in_fade=False, remedy=self._longer_target())
        if not self._steered:
            return causes.NoCredit(self._with_better_scheduler())
        wait_ms = cell.mean_report_wait_slots * cell.slot_ms
        if wait_ms > _REPORT_WAIT_SHARE * target_ms:
            return causes.WaitsForReports(wait_ms, self._longer_target())
        policy_helps = cell.policy == "max-rate" and least_ms < target_ms / 4
        other_policy = Remedy(policy=_SUREST[cell.signalling].policy)
        if self._faded(alone) and uncapped_ms < target_ms / 4:
            remedy = other_policy if policy_helps else self._full_power()
            return causes.OutbidInFade(remedy)
        if policy_helps and self._own_rate < self._winning_rate / 2:
            return causes.OutbidWithShortQueue(other_policy)
        return causes.MissesBesideOthers(ue, self._delay_ms, self._longer_target())

    def _faded(self, alone: Alone) -> bool:
        """Whether for five targets on end the UE could hardly match a winning bid."""
        matched = np.append(0, np.cumsum(alone.peak_rates >= self._winning_rate))
        window = min(
            max(int(5 * self._group.delay_ms / self._setup.cell.slot_ms), 300), len(matched) - 1
        )
        return bool((matched[window:] - matched[:-window]).min() < _FADED_SHARE * window)

    def _with_better_scheduler(self, key: str | None = None, value: float = 0) -> Remedy:
        """Set this key, and change the scheduler to the one that misses least if it is not that."""
        surest = _SUREST[self._setup.cell.signalling]
        learner = None if self._group.learner in _CREDIT_LEARNERS else surest.learner
        policy = None if self._setup.cell.policy == surest.policy else surest.policy
        return replace(surest, key=key, value=value, learner=learner, policy=policy)

    def _longer_target(self) -> Remedy:
        target_ms = _round_up(_HEADROOM * self._delay_ms)
        scheduler = Remedy() if self._steered else self._with_better_scheduler()
        if len(self._setup.group) == 1:
            return replace(scheduler, key="group.delay_ms", value=target_ms)
        return replace(scheduler, key="delay_ms", value=target_ms, group=self._group_number)

    def _full_power(self) -> Remedy:
        """Allow the top rate in every channel state."""
        peak_w = _round_up(min(float(self._station.cell.radio.radiated_w.max()), 1e12))
        return self._with_better_scheduler("cell.peak_power_w", peak_w)


def _turns_needed(setup: Scenario, least_target_ms: float) -> float:
    """The least share of the slots and sub-bands in which some UE must send.

    A UE with Poisson arrivals at rate a that sends k packets a turn keeps them waiting at least
    (k − 1)/2a on average. So a target D needs a/(1 + 2aD) turns a slot.
    """
    return sum(
        g.count
        * setup.cell.slot_ms
        / setup.cell.subbands
        * a
        / (1 + 2 * a * max(g.delay_ms, least_target_ms))
        for g in setup.group
        if isinstance(g.traffic, Poisson) and not g.changes and (a := g.traffic.packets_per_ms)
    )


def _round_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
