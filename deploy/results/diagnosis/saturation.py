"""Says when the quantizer's end states have misjudged the power, and which quantizer would not."""

import math

import numpy as np

from basestation.station import Station
from deploy.scenario.bounds.quantizer import end_factors, fitted, group_gains_db
from deploy.scenario.notes import Note
from protocol.arrays import Floats
from protocol.scenario import Scenario

# Every state stands at its lower edge, so some excess is part of the paper's model.
_TOLERATED = 1.5


class FittedQuantizer(Note, frozen=True):
    state_bits: int | None  # None if the scenario's will do

    def sentence(self) -> str:
        bits = f" --set cell.state_bits={self.state_bits}" if self.state_bits else ""
        return f"--set cell.quantizer=fitted{bits}"


class EvenStates(Note, frozen=True):
    states_db: tuple[int, ...]

    def sentence(self) -> str:
        edges, states = (",".join(map(str, each)) for each in (self.states_db[1:], self.states_db))
        return (
            "evenly spaced states: --set cell.quantizer=paper --set cell.state_bits=3 "
            f"--set 'cell.edges_db=[{edges}]' --set 'cell.states_db=[{states}]'"
        )


class Saturation(Note, frozen=True):
    """`group` is the one whose power is misjudged most, by `factor`."""

    group: str
    other_groups: int
    is_too_high: bool
    factor: float
    remedy: FittedQuantizer | EvenStates

    def sentence(self) -> str:
        others = f", like {self.other_groups} more," if self.other_groups else ""
        end, side = ("highest", "high") if self.is_too_high else ("lowest", "low")
        return (
            f"The quantizer saturates: group {self.group}{others} sends in the {end} channel "
            "state, whose gain is far from its true one, so its radiated power is about "
            f"{self.factor:.3g} times too {side}. Use {self.remedy.sentence()}."
        )


def explain_saturation(station: Station) -> list[Saturation]:
    setup = station.job.scenario
    starts = [ids.start for ids, _ in setup.numbered_groups()]
    reckoned = np.add.reduceat(station.statistics.measured.radiated, starts)  # [group, state]
    if not reckoned.any():
        return []
    gains_db = group_gains_db(setup, station.job.traces)
    true = (reckoned * end_factors(setup.cell, gains_db)).sum(axis=1)
    ratios = np.where(true > 0, reckoned.sum(axis=1) / np.maximum(true, 1e-300), 1.0)
    errors = np.maximum(ratios, 1 / ratios)
    if errors[worst := int(errors.argmax())] <= _TOLERATED:
        return []
    return [
        Saturation(
            group=str(setup.group[worst].name),
            other_groups=int((errors > _TOLERATED).sum()) - 1,
            is_too_high=bool(ratios[worst] > 1),
            factor=float(errors[worst]),
            remedy=_remedy(setup, gains_db),
        )
    ]


def _remedy(setup: Scenario, gains_db: Floats) -> FittedQuantizer | EvenStates:
    """The first quantizer whose ends are near enough, even if all power were spent in them."""
    for bits in range(setup.cell.state_bits, 7):
        factors = end_factors(fitted(setup, gains_db, bits), gains_db)
        if np.abs(np.log(factors)).max() < math.log(_TOLERATED):
            return FittedQuantizer(None if bits == setup.cell.state_bits else bits)
    low, high = math.floor(np.quantile(gains_db, 0.05, axis=1).min()), math.ceil(gains_db.max())
    step = max(math.ceil((high - low) / 31), 1)
    states = [level for level in range(low, high + step, step) if abs(level) <= 200]
    return EvenStates(tuple(states))
