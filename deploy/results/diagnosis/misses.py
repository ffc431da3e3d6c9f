"""Names the cause of a missed delay target from the run's own data, and gives its remedy."""

import math

import numpy as np

from basestation.station import Station
from basestation.statistics.totals import MET_WITHIN
from deploy.scenario.bounds.least_delay import Alone
from protocol.scenario import Poisson, Scenario
from protocol.text import id_ranges

_MOST_GROUPS, _MOST_SLOTS = 4, 1_000_000
# The share of the capacity, and of the slots, that a remedy aims to use.
_SAFE_LOAD, _SAFE_TURNS = 0.75, 0.5
# A UE that is missing its target bids all that it can, so the delay that it then has is the least
# that the cell gives it. The target that is advised is this much longer.
_HEADROOM = 1.5
# In a fade, the peak power lets a UE match the usual winning rate in under this share of slots.
_FADED_SHARE = 0.1
_CREDIT_LEARNERS, _AUCTIONS = ("pds", "price"), ("max-rate", "net-value", "surplus")


def explain_misses(station: Station) -> list[str]:
    """A note for each cause. Each group is judged by its UE that is furthest over the target."""
    statistics = station.statistics
    lateness = np.nan_to_num(statistics.reported.mean_delays_ms / statistics.targets_ms)
    groups = [
        (missed, number)
        for number, (ids, _) in enumerate(station.job.scenario.numbered_groups())
        if (missed := [ue for ue in ids if lateness[ue] > MET_WITHIN])
    ]
    groups.sort(key=lambda group: -lateness[group[0]].max())
    causes: dict[str, list[int]] = {}
    for rank, (missed, number) in enumerate(groups):
        cause = "Mend the causes above first."
        if rank < _MOST_GROUPS:
            cause = _Miss(station, number, missed[lateness[missed].argmax()]).explain()
        causes.setdefault(cause, []).extend(missed)
    return [
        f"UE {id_ranges(ues)} missed the delay target by more than {MET_WITHIN - 1:.0%}. {cause}"
        for cause, ues in causes.items()
    ]


class _Miss:
    def __init__(self, station: Station, group: int, ue: int) -> None:
        self._station, self._ue = station, ue
        self._setup = setup = station.job.scenario
        self._group = setup.group[group]
        self._target_key = f"group.{group}.delay_ms" if len(setup.group) > 1 else "group.delay_ms"
        self._delay_ms = float(station.statistics.reported.mean_delays_ms[ue])
        self._winning_rate = station.statistics.measured.sent.sum() / max(
            station.statistics.measured.wins.sum(), 1
        )
        self._steered = self._group.learner in _CREDIT_LEARNERS and setup.cell.policy in _AUCTIONS

    def explain(self) -> str:
        if self._group.buffer_packets:
            return self._time_lost() or self._long_buffer()
        return self._overload() or self._time_lost() or self._too_many() or self._own_channel()

    def _overload(self) -> str | None:
        if (share := self._station.job.capacity_share or 0) < 1:
            return None
        if share > 1e6:
            return (
                "The peak power allows some UEs no rate at all, so no scheduler can help. "
                f"Use {self._full_power()}."
            )
        return (
            f"The load is {share:.3g} times the cell's capacity, so no scheduler can help. Lower "
            f"every group's traffic to {100 * _SAFE_LOAD / share:.2g} % of what it is"
            + (f", and use {better}." if (better := self._better_scheduler()) else ".")
        )

    def _time_lost(self) -> str | None:
        statistics, clock = self._station.statistics, self._station.clock
        lost = int(statistics.slots_lost[self._ue])
        if lost * self._setup.cell.slot_ms > self._group.delay_ms:
            return (
                f"UE {self._ue} was lost for {lost:,} slots, in which its packets waited. Run it "
                "again without the fault, or in lockstep with a --lost-after that outlasts it."
            )
        late = statistics.slots - clock.timeliness.on_time_slots if clock.timeliness else 0
        if late > 0.01 * statistics.slots:
            return f"{late:,} slots were late or skipped. Use --paced in place of --realtime."
        return None

    def _long_buffer(self) -> str:
        """A sender that fills its buffer has a delay in proportion to the buffer's length."""
        statistics, ue = self._station.statistics, self._ue
        if not (statistics.reported.dropped[ue] or self._group.is_live):
            return self._overload() or self._too_many() or self._own_channel()
        buffer, target_ms = self._group.buffer_packets or 0, self._group.delay_ms
        shorter = int(buffer * target_ms / self._delay_ms / _HEADROOM)
        if statistics.reported.dropped[ue] and shorter:
            return (
                "It offered more than the cell could carry within the target, and filled its "
                f"buffer. Send less, or use --set group.buffer_packets={shorter}."
            )
        return (
            "It offered more than the cell could carry within the target. Send less, or use "
            f"--set group.delay_ms={_round_up(_HEADROOM * self._delay_ms):g}."
        )

    def _too_many(self) -> str | None:
        setup = self._setup
        if (turns := _turns_needed(setup, 0)) <= 1:
            return None
        target_ms = _HEADROOM * self._delay_ms
        while _turns_needed(setup, target_ms) > _SAFE_TURNS:
            target_ms *= 1.1
        return (
            f"There are too many UEs for the slots: their targets need {turns:.2g} times as many "
            "turns to send as the cell has, so no scheduler can help. "
            f"Use --set group.delay_ms={_round_up(target_ms):g} {self._better_scheduler()}".rstrip()
            + "."
        )

    def _own_channel(self) -> str:
        statistics, cell, target_ms = (
            self._station.statistics,
            self._setup.cell,
            self._group.delay_ms,
        )
        alone = Alone(self._station.job, self._ue, min(statistics.slots, _MOST_SLOTS))
        least_ms = alone.mean_delay_slots(alone.peak_rates) * cell.slot_ms
        uncapped_ms = alone.mean_delay_slots(cell.rates[-1]) * cell.slot_ms
        bound = f"Alone in the cell at peak power, UE {self._ue} would have {least_ms:.3g} ms"
        if least_ms > max(target_ms, 4 * uncapped_ms) and uncapped_ms < target_ms / 4:
            return (
                f"The peak power capped its bids in a fade. {bound}, so no scheduler can help. "
                f"Use {self._full_power()}."
            )
        if least_ms > target_ms:
            return (
                f"The target is below the least possible delay. {bound}, so no scheduler can "
                f"help. Use {self._longer_target()}."
            )
        if not self._steered:
            return f"This scheduler keeps no delay credit. Use {self._better_scheduler()}."
        if self._faded(alone) and uncapped_ms < target_ms / 4:
            outbid = cell.policy == "max-rate" and least_ms < target_ms / 4
            remedy = "--policy net-value" if outbid else self._full_power()
            return f"The peak power capped its bids in a fade, and others outbid it. Use {remedy}."
        own_rate = statistics.measured.sent[self._ue] / max(statistics.measured.wins[self._ue], 1)
        if (
            cell.policy == "max-rate"
            and own_rate < self._winning_rate / 2
            and least_ms < target_ms / 4
        ):
            return "Its short queue capped its bids, and others outbid it. Use --policy net-value."
        return (
            "The target is below the least delay that the cell could give beside its other UEs: "
            f"UE {self._ue} had {self._delay_ms:.3g} ms while it bid all that it could. "
            f"Use {self._longer_target()}."
        )

    def _faded(self, alone: Alone) -> bool:
        """Whether for five targets on end the UE could hardly match a winning bid."""
        matched = np.append(0, np.cumsum(alone.peak_rates >= self._winning_rate))
        window = min(
            max(int(5 * self._group.delay_ms / self._setup.cell.slot_ms), 300), len(matched) - 1
        )
        return bool((matched[window:] - matched[:-window]).min() < _FADED_SHARE * window)

    def _better_scheduler(self) -> str:
        """The options that change the scheduler to the one that misses least, if it is not that."""
        options = ["--learner pds"] * (self._group.learner not in _CREDIT_LEARNERS)
        return " ".join(options + ["--policy net-value"] * (self._setup.cell.policy != "net-value"))

    def _longer_target(self) -> str:
        option = f"--set {self._target_key}={_round_up(_HEADROOM * self._delay_ms):g}"
        return option if self._steered else f"{option} {self._better_scheduler()}"

    def _full_power(self) -> str:
        """The options that allow the top rate in every channel state."""
        peak_w = _round_up(min(float(self._station.cell.radio.radiated_w.max()), 1e12))
        return f"--set cell.peak_power_w={peak_w:g} {self._better_scheduler()}".rstrip()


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
