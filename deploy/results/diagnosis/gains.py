"""Says when a radio that the user has chosen misjudges the run's true gains."""

import numpy as np

from basestation.station import Station
from deploy.scenario.notes import NoteWithAdvice
from deploy.scenario.quantizer import MAX_OVERSTATEMENT

_TOLERATED_BELOW_SHARE = 0.01


class PowerOverstated(NoteWithAdvice, frozen=True):
    """`group` is the one whose power is misjudged most."""

    group: str
    other_groups: int
    radiated_w: float
    true_w: float
    remedy: str  # options, or nothing if the states are already the automatic ones

    def finding(self) -> str:
        return (
            f"The quantizer saturates or is too coarse: {_named(self.group, self.other_groups)} "
            f"sends in states far below its true gains. Its radiated power of {self.radiated_w:.3g}"
            f" W is about {self.radiated_w / self.true_w:.3g} times too high, since its grants "
            f"take {self.true_w:.3g} W at those gains."
        )

    def advice(self) -> str:
        return self.remedy and f"For states that suit the gains, use {self.remedy}."


class SentBelowGain(NoteWithAdvice, frozen=True):
    """`group` is the one with the highest share."""

    group: str
    other_groups: int
    share: float
    radiated_w: float
    true_w: float
    are_states_stale: bool

    def finding(self) -> str:
        return (
            f"Some data counts as delivered that the channel could not carry: "
            f"{_named(self.group, self.other_groups)} sent {self.share:.1%} of its data at a true "
            f"gain below its state's. At the true gains its grants take {self.true_w:.3g} W, and "
            f"not {self.radiated_w:.3g} W."
        )

    def advice(self) -> str:
        if self.are_states_stale:
            return "Use --set cell.errors=true, with which they fail."
        return "Use --set cell.outage=true --set cell.quantizer=auto, with which none is made."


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
    if overstated := int((factors > MAX_OVERSTATEMENT).sum()):
        worst = int(factors.argmax())
        powers_w = float(radiated_w[worst]), float(true_w[worst])
        remedy = "" if setup.cell.quantizer == "auto" else "--set cell.quantizer=auto"
        notes.append(PowerOverstated(names[worst], overstated - 1, *powers_w, remedy))
    # A little data in the deepest fades can be most of the true power.
    is_large = (shares > _TOLERATED_BELOW_SHARE) | (factors * MAX_OVERSTATEMENT < 1) & (shares > 0)
    if understated := int(is_large.sum()):
        worst = int((shares * is_large).argmax())
        powers_w = float(radiated_w[worst]), float(true_w[worst])
        share, is_stale = float(shares[worst]), setup.cell.feedback_slots > 0
        notes.append(SentBelowGain(names[worst], understated - 1, share, *powers_w, is_stale))
    return notes
