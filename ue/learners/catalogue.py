"""The learners that a scenario can name, and the one learner of a process that is made of them."""

from collections.abc import Sequence
from itertools import groupby

import msgspec

from protocol.messages import Welcome
from protocol.plugins import Catalogue
from protocol.radio import Radio
from protocol.seeding import separate_generators
from ue.learners.adapter import Adapter
from ue.learners.base import Learner, MultiLearner, Ue
from ue.learners.blocks import BATCH_UES
from ue.learners.budget import BudgetKeeper
from ue.learners.greedy import Greedy
from ue.learners.joined import Joined
from ue.learners.literal import AsAssumed, AsPrinted, Literal
from ue.learners.pds import Pds
from ue.learners.price import Price
from ue.learners.strategic import Strategic

LEARNERS: Catalogue[Learner | MultiLearner] = Catalogue(
    "learner",
    "slotbid.learners",
    (Learner, MultiLearner),
    {
        "pds": Pds,
        "literal": Literal,
        "as-printed": AsPrinted,
        "as-assumed": AsAssumed,
        "price": Price,
        "greedy": Greedy,
        "strategic": Strategic,
    },
)


def _what_is_shared(ue: Ue) -> tuple[str, dict[str, float], bool, bool, int]:
    group = ue.group
    targets = bool(group.delay_ms), bool(group.budget_ms)
    return group.learner, group.learner_options, *targets, ue.id // BATCH_UES


def make_learner(welcome: Welcome, radio: Radio, members: Sequence[Ue]) -> MultiLearner:
    """Neighbours that run the same learner with the same options share one, batch by batch."""
    first_id = welcome.parts[0].first_id
    learners: list[MultiLearner] = []
    for (name, settings, has_mean_target, has_budget, _), batch in groupby(
        members, _what_is_shared
    ):
        kind, ues = LEARNERS.find(name), list(batch)
        options = msgspec.convert(settings, kind.Options, strict=False)
        if issubclass(kind, Learner):
            if first_id and not ues[0].first_slot and name not in LEARNERS.built_in:
                separate_generators(kind, first_id)
            learners.append(Adapter(kind, radio, ues, options, welcome.seed))
        elif has_budget and kind.keeps_budgets:
            for_mean = kind(radio, ues, options) if has_mean_target else None
            learners.append(BudgetKeeper(radio, ues, welcome.cell, for_mean))
        else:
            learners.append(kind(radio, ues, options))
    return learners[0] if len(learners) == 1 else Joined(radio, learners)
