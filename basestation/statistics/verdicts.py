"""Whether each UE has met its targets."""

from enum import IntEnum

import numpy as np

from protocol.arrays import Bools, Floats, Ints

# A delay target counts as met up to this factor. Whole-run means scatter around their target.
MET_WITHIN = 1.02
# With more than this share of its data unsent, a UE's delay so far is no measure of its delay.
MAX_UNSENT_SHARE = 0.5


class Verdict(IntEnum):
    MET, MISSED, NO_PACKETS, LOST, MOSTLY_UNSENT = range(5)

    @property
    def target_met(self) -> bool | None:
        return {Verdict.MET: True, Verdict.MISSED: False}.get(self)


def judge(
    *, is_idle: Bools, is_lost: Bools, lateness: Floats, loses_too_much: Bools, unsent: Floats
) -> Ints:
    """[UE]: the first verdict that applies. `lateness` is the mean delay over its target."""
    conditions = {
        Verdict.LOST: is_lost,
        Verdict.NO_PACKETS: is_idle,
        Verdict.MISSED: (lateness > MET_WITHIN) | loses_too_much,
        Verdict.MOSTLY_UNSENT: (unsent > MAX_UNSENT_SHARE) | np.isnan(lateness),
    }
    return np.select(list(conditions.values()), list(conditions), Verdict.MET)
