"""Baselines that send as fast as the peak power and the queue allow.

Their UEs bid that rate. R̂ below is the rate that the peak power and any cap allow, W the age of the
head-of-line packet, and D the delay target.
"""

from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from basestation.policies.base import Policy, SlotView
from basestation.policies.windows import Windows
from protocol.arrays import Floats, Ints
from protocol.radio import Radio
from protocol.record import Record

_Exponent = Annotated[float, Meta(ge=0, le=16)]
_EXPONENTS = (0.03, 0.1, 0.25, 0.5, 1, 2, 4)


def _ues_present(view: SlotView) -> int:
    """As a divisor, which is never 0."""
    return int(np.count_nonzero(view.present)) or len(view.bids)


class PeakRatePolicy(Policy):
    learner = "greedy"

    def peak_rates(self, view: SlotView) -> Floats:
        return self.radio.float_rates.take(view.peak_bids)


class MeanRateOptions(Record, frozen=True, kw_only=True):
    """With a window of 0, R̂ is not divided by its mean."""

    mean_rate_slots: Annotated[float, Meta(ge=0, le=1e9)] = 0.0


class MeanRatePolicy(PeakRatePolicy):
    """May divide R̂ by the UE's fading mean of it, so that a weak UE's best states count as much
    as a strong one's. The authors of M-LWDF and of the EXP rule both advise that."""

    options: MeanRateOptions

    def __init__(self, radio: Radio, delay_slots: Floats, options: MeanRateOptions) -> None:
        super().__init__(radio, delay_slots, options)
        self._mean_rates = np.zeros(len(delay_slots))
        self._windows = Windows(len(delay_slots), options.mean_rate_slots)

    def weighted_rates(self, view: SlotView) -> Floats:
        """Call it once in each slot."""
        rates = self.peak_rates(view)
        if not self.options.mean_rate_slots:
            return rates
        self._mean_rates += (rates - self._mean_rates) / self._windows.step()
        return rates / (self._mean_rates + 1e-9)

    def joined(self, ue: int) -> None:
        self._mean_rates[ue] = 0
        self._windows.restart(ue)


class MlwdfOptions(MeanRateOptions, frozen=True, kw_only=True):
    exponent: _Exponent = 1.0
    # Section VI-C does not say how M-LWDF sets its power. With 1, it always sends at the peak.
    at_peak: Annotated[int, Meta(ge=0, le=1)] = 0


class Mlwdf(MeanRatePolicy):
    """Modified largest weighted delay first, as in the paper's section VI-C: R̂·(W/D)^exponent."""

    Options = MlwdfOptions
    options: MlwdfOptions
    tuning_grid: ClassVar = {"exponent": _EXPONENTS}
    reports = ("head_age",)

    def __init__(self, radio: Radio, delay_slots: Floats, options: MlwdfOptions) -> None:
        super().__init__(radio, delay_slots, options)
        self.sends_at_peak = bool(options.at_peak)

    def scores(self, view: SlotView) -> Floats:
        exponent = self.options.exponent
        ages = view.reports["head_age"] ** exponent
        scores: Floats = self.weighted_rates(view) * ages / self.delay_slots**exponent
        return scores


class ExpRuleOptions(MeanRateOptions, frozen=True, kw_only=True):
    weight: Annotated[float, Meta(ge=0, le=1e6)] = 5.0
    offset: Annotated[float, Meta(ge=1e-6, le=1e6)] = 1.0


class ExpRule(MeanRatePolicy):
    """Shakkottai and Stolyar's rule: R̂·exp(a·W / (offset + √mean(a·W))), a = weight/D."""

    Options = ExpRuleOptions
    options: ExpRuleOptions
    # Far below 1, the offset is outweighed. Far above, it acts as a smaller weight does.
    tuning_grid: ClassVar = {"weight": (0.005, 0.015, 0.05, 0.15, 0.5, 1.5, 5, 15, 50)}
    reports = ("head_age",)

    def scores(self, view: SlotView) -> Floats:
        urgency = self.options.weight * view.reports["head_age"] / self.delay_slots
        exponent = urgency / (self.options.offset + np.sqrt(urgency.sum() / _ues_present(view)))
        # The logarithm ranks alike, and cannot overflow.
        scores: Floats = np.log(np.maximum(self.weighted_rates(view), 1e-9)) + exponent
        return scores


class MaxWeightOptions(Record, frozen=True, kw_only=True):
    exponent: _Exponent = 1.0


class MaxWeight(PeakRatePolicy):
    """Tassiulas and Ephremides's rule: R̂·Q^exponent."""

    Options = MaxWeightOptions
    options: MaxWeightOptions
    tuning_grid: ClassVar = {"exponent": _EXPONENTS}
    reports = ("queue",)

    def scores(self, view: SlotView) -> Floats:
        return self.peak_rates(view) * view.reports["queue"] ** self.options.exponent


class ProportionalFairOptions(Record, frozen=True, kw_only=True):
    window_slots: Annotated[float, Meta(ge=2, le=1e9)] = 100.0


class ProportionalFair(PeakRatePolicy):
    """The rate that a UE can send now, over the fading mean of the rate that it has had."""

    Options = ProportionalFairOptions
    tuning_grid: ClassVar = {"window_slots": (3, 10, 30, 100, 300, 1_000, 10_000)}

    def __init__(self, radio: Radio, delay_slots: Floats, options: ProportionalFairOptions) -> None:
        super().__init__(radio, delay_slots, options)
        self._weight = 1 / options.window_slots
        self._served = np.zeros(len(delay_slots))
        self._slot = -1
        self._newcomers = list(range(len(delay_slots)))

    def joined(self, ue: int) -> None:
        self._newcomers.append(ue)

    def scores(self, view: SlotView) -> Floats:
        if self._newcomers:  # each starts with an equal share of one fragment per slot
            self._served[self._newcomers] = 1 / _ues_present(view)
            self._newcomers.clear()
        scores: Floats = self.radio.float_rates.take(view.bids) / (self._served + 1e-12)
        return scores

    def granted(self, view: SlotView, winner: int | None, sent: int) -> None:
        if view.slot != self._slot:  # with sub-bands, a slot has several winners
            self._slot = view.slot
            self._served *= 1 - self._weight
        if winner is not None:
            self._served[winner] += self._weight * sent


class RoundRobin(PeakRatePolicy):
    """The next UE in id order that has something to send.

    Scheduling requests are served out of turn, so they have a rotation of their own.
    """

    def __init__(self, radio: Radio, delay_slots: Floats, options: object) -> None:
        super().__init__(radio, delay_slots, options)
        self._ids = np.arange(len(delay_slots))
        self._last_winner = self._last_requester = -1

    def scores(self, view: SlotView) -> Ints:
        scores = self._last_winner - self._ids
        if view.requests:
            scores[list(view.requests)] += self._last_requester - self._last_winner
        return scores % len(self._ids)

    def granted(self, view: SlotView, winner: int | None, sent: int) -> None:
        if winner is None:
            return
        if winner in view.requests:
            self._last_requester = winner
        else:
            self._last_winner = winner
