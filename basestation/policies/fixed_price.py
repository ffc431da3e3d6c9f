"""A baseline that weighs energy and learns nothing: a fragment's price rises with its UE's wait."""

from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from basestation.policies.base import SlotView
from basestation.policies.priced import PricedPolicy
from protocol.arrays import Floats
from protocol.record import Record

_Exponent = Annotated[float, Meta(ge=0, le=8)]
# A mean target counts as a budget of this many times its length.
_BUDGETS_PER_MEAN = 2


class FixedPriceOptions(Record, frozen=True, kw_only=True):
    level: Annotated[float, Meta(ge=1e-9, le=1e9)] = 0.0625
    age_exponent: _Exponent = 0.0
    deadline_exponent: _Exponent = 1.0
    queue_exponent: _Exponent = 0.4
    deadline_share: Annotated[float, Meta(gt=0, le=1)] = 1.0


class FixedPrice(PricedPolicy):
    """Its price is

        w = level · p · Q^queue_exponent · (W/B)^age_exponent · (B/(B − W + 1))^deadline_exponent.

    p is the radio's typical price, W the age of the oldest packet, and B the share `deadline_share`
    of the budget. Once W has passed B, the last factor's base is W.
    """

    Options = FixedPriceOptions
    options: FixedPriceOptions
    tuning_grid: ClassVar = {
        "level": tuple(float(f"{2 ** (step / 2):.3g}") for step in range(-22, 15)),
        "age_exponent": (0, 0.25, 0.5, 1, 1.5, 2, 3),
        "deadline_exponent": (0, 0.25, 0.5, 0.75, 1, 1.5, 2),
        "queue_exponent": (0, 0.2, 0.4, 0.7, 1),
        "deadline_share": (0.5, 0.7, 0.85, 0.95, 1),
    }
    tuning_level = "level"
    tuning_starts = ({}, {"age_exponent": 1, "deadline_exponent": 0, "queue_exponent": 0})
    reports = ("queue", "head_age")

    def prices(self, view: SlotView) -> Floats:
        options, ages = self.options, view.reports["head_age"]
        budgets = np.fmin(view.budget_slots, _BUDGETS_PER_MEAN * self.delay_slots)
        budgets *= options.deadline_share
        nearness = np.maximum(budgets, ages) / np.maximum(budgets - ages + 1, 1)
        prices: Floats = (
            options.level
            * view.reports["queue"] ** options.queue_exponent
            * (ages / budgets) ** options.age_exponent
            * nearness**options.deadline_exponent
        )
        return prices
