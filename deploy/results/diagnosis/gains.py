"""Says when the channel states have misjudged the run's true gains, and what would not."""

import math

import numpy as np

from basestation.station import Station
from deploy.scenario.bounds.quantizer import fitted, group_gains_db, worst_excess
from deploy.scenario.notes import Note, NoteWithAdvice
from protocol.arrays import Floats
from protocol.scenario import Scenario

# Every state stands at its lower edge, so some excess is part of the paper's model.
_TOLERATED_FACTOR = 1.5
_TOLERATED_BELOW_SHARE = 0.01
# Evenly spaced states have a step that errs by less than that factor, if 6 bits allow it.
_WIDEST_STEP_DB, _MOST_DB = 2, 200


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


class PowerOverstated(NoteWithAdvice, frozen=True):
    """`group` is the one whose power is misjudged most."""

    group: str
    other_groups: int
    radiated_w: float
    true_w: float
    remedy: FittedQuantizer | EvenStates

    def finding(self) -> str:
        return (
            f"The quantizer saturates or is too coarse: {_named(self.group, self.other_groups)} "
            f"sends in states far below its true gains. Its radiated power of {self.radiated_w:.3g}"
            f" W is about {self.radiated_w / self.true_w:.3g} times too high, since its grants "
            f"take {self.true_w:.3g} W at those gains."
        )

    def advice(self) -> str:
        return f"Use {self.remedy.sentence()}."


class SentBelowGain(NoteWithAdvice, frozen=True):
    """`group` is the one with the highest share."""

    group: str
    other_groups: int
    share: float
    radiated_w: float
    true_w: float

    def finding(self) -> str:
        return (
            f"Some data counts as delivered that the channel could not carry: "
            f"{_named(self.group, self.other_groups)} sent {self.share:.1%} of its data at a true "
            f"gain below its state's. At the true gains its grants take {self.true_w:.3g} W, and "
            f"not {self.radiated_w:.3g} W."
        )

    def advice(self) -> str:
        return "Use --set cell.errors=true, with which they fail."


GainNote = PowerOverstated | SentBelowGain


def _named(group: str, other_groups: int) -> str:
    return f"group {group.removeprefix('group ')}" + (
        f", like {other_groups} more," if other_groups else ""
    )


def explain_gains(station: Station) -> list[GainNote]:
    setup, statistics = station.job.scenario, station.statistics
    starts = setup.first_ids
    counts = np.array([group.count for group in setup.group])
    names = [str(group.name) for group in setup.group]
    # All of these are by group.
    radiated_w, true_w = (
        np.add.reduceat(powers_w, starts) / counts
        for powers_w in (statistics.radiated_w, statistics.true_powers_w)
    )
    below, delivered = (
        np.add.reduceat(fragments, starts)
        for fragments in (statistics.true_gains.below_gain, statistics.true_gains.delivered)
    )
    shares = below / np.maximum(delivered, 1)
    factors = np.divide(radiated_w, true_w, out=np.ones(len(names)), where=true_w > 0)

    notes: list[GainNote] = []
    if overstated := int((factors > _TOLERATED_FACTOR).sum()):
        worst = int(factors.argmax())
        powers_w = float(radiated_w[worst]), float(true_w[worst])
        remedy = _finer_quantizer(setup, group_gains_db(setup, station.job.traces))
        notes.append(PowerOverstated(names[worst], overstated - 1, *powers_w, remedy))
    # A little data in the deepest fades can be most of the true power.
    is_large = (shares > _TOLERATED_BELOW_SHARE) | (factors * _TOLERATED_FACTOR < 1) & (shares > 0)
    if understated := int(is_large.sum()):
        worst = int((shares * is_large).argmax())
        powers_w = float(radiated_w[worst]), float(true_w[worst])
        notes.append(SentBelowGain(names[worst], understated - 1, float(shares[worst]), *powers_w))
    return notes


def _finer_quantizer(setup: Scenario, gains_db: Floats) -> FittedQuantizer | EvenStates:
    """The first that is near enough for every group, in whichever of its states that sends."""
    for bits in range(setup.cell.state_bits, 7):
        if worst_excess(fitted(setup, gains_db, bits), gains_db) < _TOLERATED_FACTOR:
            return FittedQuantizer(None if bits == setup.cell.state_bits else bits)
    low, high = math.floor(np.quantile(gains_db, 0.01, axis=1).min()), math.ceil(gains_db.max())
    step = math.ceil((high - low) / 31)
    if step > _WIDEST_STEP_DB:
        step = math.ceil((high - low) / 63)
    levels = range(low, high + max(step, 1), max(step, 1))
    return EvenStates(tuple(level for level in levels if abs(level) <= _MOST_DB))
