"""Says when a radio that the user has chosen misjudges the run's true gains."""

import math
from collections.abc import Iterator

from deploy.scenario.quantizer import MAX_OVERSTATEMENT
from protocol.notes import Note
from protocol.scenario import CellSettings
from protocol.summary import GroupResult, Summary

_TOLERATED_BELOW_SHARE = 0.01


def explain_gains(summary: Summary, cell: CellSettings) -> Iterator[Note]:
    """Each note names the group that is misjudged most."""
    groups = [each for each in summary.groups.values() if not math.isnan(each.power_mean_w)]
    if overstated := [group for group in groups if _overstatement(group) > MAX_OVERSTATEMENT]:
        worst = max(overstated, key=_overstatement)
        remedy = "For states that suit the gains, use --set cell.quantizer=auto."
        yield Note(
            f"The quantizer saturates or is too coarse: {_named(worst, overstated)} sends in "
            f"states far below its true gains. Its radiated power of {worst.power_radiated_w:.3g} "
            f"W is about {_overstatement(worst):.3g} times too high, since its grants take "
            f"{worst.power_true_w:.3g} W at those gains.",
            "" if cell.quantizer == "auto" else remedy,
            topic=f"overstated in {worst.name}",
        )
    if understated := list(filter(_is_understated, groups)):
        worst = max(understated, key=lambda group: group.below_gain_share)
        yield Note(
            "Some data counts as delivered that the channel could not carry: "
            f"{_named(worst, understated)} sent {worst.below_gain_share:.1%} of its data at a true "
            f"gain below its state's. At the true gains its grants take {worst.power_true_w:.3g} "
            f"W, and not {worst.power_radiated_w:.3g} W.",
            "Use --set cell.errors=true, with which they fail."
            if cell.feedback_slots
            else "Use --set cell.outage=true --set cell.quantizer=auto, with which none is made.",
            topic=f"understated in {worst.name}",
        )


def _named(worst: GroupResult, groups: list[GroupResult]) -> str:
    others = f", like {len(groups) - 1} more," if groups[1:] else ""
    return f"group {worst.name.removeprefix('group ')}{others}"


def _overstatement(group: GroupResult) -> float:
    return group.power_radiated_w / group.power_true_w if group.power_true_w else 1.0


def _is_understated(group: GroupResult) -> bool:
    """A little data in the deepest fades can be most of the true power."""
    is_far_off = _overstatement(group) * MAX_OVERSTATEMENT < 1
    return group.below_gain_share > (0 if is_far_off else _TOLERATED_BELOW_SHARE)
