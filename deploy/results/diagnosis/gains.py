"""Says when a radio that the user has chosen misjudges the run's true gains."""

from collections.abc import Iterator

from deploy.scenario.notes import NoteWithAdvice
from deploy.scenario.quantizer import MAX_OVERSTATEMENT
from protocol.scenario import CellSettings
from protocol.summary import GroupResult, Summary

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


def explain_gains(summary: Summary, cell: CellSettings) -> Iterator[GainNote]:
    groups = summary.groups.values()
    if overstated := [group for group in groups if _overstatement(group) > MAX_OVERSTATEMENT]:
        worst = max(overstated, key=_overstatement)
        powers_w = worst.power_radiated_w, worst.power_true_w
        remedy = "" if cell.quantizer == "auto" else "--set cell.quantizer=auto"
        yield PowerOverstated(worst.name, len(overstated) - 1, *powers_w, remedy)
    if understated := list(filter(_is_understated, groups)):
        worst = max(understated, key=lambda group: group.below_gain_share)
        figures = worst.below_gain_share, worst.power_radiated_w, worst.power_true_w
        yield SentBelowGain(worst.name, len(understated) - 1, *figures, cell.feedback_slots > 0)


def _overstatement(group: GroupResult) -> float:
    return group.power_radiated_w / group.power_true_w if group.power_true_w else 1.0


def _is_understated(group: GroupResult) -> bool:
    """A little data in the deepest fades can be most of the true power."""
    is_far_off = _overstatement(group) * MAX_OVERSTATEMENT < 1
    return group.below_gain_share > (0 if is_far_off else _TOLERATED_BELOW_SHARE)
