"""The terms of the bid rule (22), for learners that bid by look-up and never add them up.

A UE keeps its looked-up bids until its queue or its urgency changes, and may learn meanwhile. So
each of these records holds what had been learnt when the table was written.
"""

from typing import NamedTuple, Protocol

import numpy as np

from protocol.arrays import Floats, Ints
from protocol.learning import Reasons, power_terms, price_terms
from protocol.radio import Radio
from protocol.text import plain
from ue.learners.base import Observation


class Learnt(Protocol):
    def reasons(self, radio: Radio, ue: int, seen: Observation, urgency: float) -> Reasons: ...


class LearntPrices(NamedTuple):
    """Arrays over the UEs."""

    thetas: Floats
    queue_targets: Floats

    def reasons(self, radio: Radio, ue: int, seen: Observation, urgency: float) -> Reasons:
        theta, target = self.thetas.item(ue), self.queue_targets.item(ue)
        price_w = theta * (seen.queue / target) ** (1 / 5) * urgency
        return Reasons(
            terms=price_terms(radio, seen.state, seen.rates, price_w),
            remark=f"w = θ·(Q/δ)^0.2·urgency = {plain(theta)}·({seen.queue}/{plain(target)})^0.2·"
            f"{plain(urgency)} = {plain(price_w)} W.",
            value_update="This learner has a price w in place of a value function.",
        )


class LearntValues(NamedTuple):
    values: Floats  # [UE, q̃]: Ṽ, in units of `unit_w`
    unit_w: float
    scales: Floats  # [UE]: the fragments for which one entry stands

    def values_at(self, ue: int, queues: Floats) -> Floats:
        """Past the table's end, a fragment's value grows as √q."""
        values, scale = self.values[ue].astype(float), self.scales[ue]
        places, last = queues / scale, len(values) - 1
        growth = (np.maximum(places, last) / last) ** 1.5 - 1
        beyond = (values[-1] - values[-2]) * last * growth / 1.5
        within = np.interp(places, np.arange(len(values)), values)
        values_w: Floats = (within + beyond) * scale * self.unit_w
        return values_w

    def reasons(self, radio: Radio, ue: int, seen: Observation, urgency: float) -> Reasons:
        """The top rate has the value of the queue that it leaves. Each lower rate has more, by what
        the look-up takes the fragments in between to be worth."""
        rates, powers_w = np.array(seen.rates), radio.power_w[seen.state, : len(seen.rates)]
        queue, fragments = seen.queue * urgency**2, np.diff(rates)
        steps_w = self._shed_w(ue, queue, rates[:-1], rates[1:])
        # The look-up takes Ṽ to be convex, and stops at the first step that does not pay. So no
        # later fragment is worth more than those of that step.
        pays = steps_w > radio.step_costs_w()[seen.state, : len(steps_w)]
        paying_steps, per_fragment_w = np.cumprod(pays).sum(), steps_w / fragments
        per_fragment_w[paying_steps:] = np.minimum.accumulate(per_fragment_w[paying_steps:])
        above_top_w = np.cumsum(np.append(per_fragment_w * fragments, 0)[::-1])[::-1]
        values_w = self.values_at(ue, np.array(seen.queue - rates[-1])) + above_top_w
        if radio.circuit_w and paying_steps:  # the look-up also compares each rate with silence
            gains_w = self._shed_w(ue, queue, 0 * rates[1:], rates[1:]) - powers_w[1:]
            values_w[0] = (powers_w + values_w)[1:].min() + gains_w.max()
        return Reasons(
            terms=power_terms(radio, seen.state, seen.rates)
            | {"value left": tuple(values_w.tolist())},
            remark=f"Its credit's urgency of {plain(urgency)} makes the values steeper than Ṽ.",
            value_update="All of Ṽ moves by one sweep of (18), whenever the multiplier moves.",
        )

    def _shed_w(self, ue: int, queue: float, lower_rates: Ints, rates: Ints) -> Floats:
        """Ṽ(q − lower rate) − Ṽ(q − rate) for each pair, as `Pds.thresholds` compares it."""
        values, lengths = self.values[ue], np.arange(self.values.shape[1])
        lower_left, left = (np.maximum(lengths - r[:, None], 0) for r in (lower_rates, rates))
        shed = (values[lower_left] - values[left]).astype(float)  # [pair, q]
        at_end = shed[:, -1]
        rising = np.minimum(np.maximum.accumulate(shed, axis=1), at_end[:, None])
        places = rates + (queue - rates) / self.scales[ue]
        within = rising[np.arange(len(rates)), np.minimum(places, lengths[-1]).astype(int)]
        beyond = at_end * np.sqrt(places / len(lengths))
        shed_w: Floats = np.where(places < len(lengths), within, beyond) * self.unit_w
        return shed_w
