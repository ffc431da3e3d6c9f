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
from ue.learners.greedy import Greedy
from ue.learners.joined import Joined
from ue.learners.literal import AsPrinted, Literal
from ue.learners.pds import Pds
from ue.learners.price import Price
from ue.learners.strategic import Strategic
from ue.queue import Queue

LEARNERS: Catalogue[Learner | MultiLearner] = Catalogue(
    "learner",
    "slotbid.learners",
    (Learner, MultiLearner),
    {
        "pds": Pds,
        "literal": Literal,
        "as-printed": AsPrinted,
        "price": Price,
        "greedy": Greedy,
        "strategic": Strategic,
    },
)


def _what_is_shared(ue: Ue) -> tuple[str, dict[str, float], int]:
    return ue.group.learner, ue.group.learner_options, ue.id // BATCH_UES


def make_learner(welcome: Welcome, radio: Radio, queues: Sequence[Queue]) -> MultiLearner:
    """Neighbours that run the same learner with the same options share one, batch by batch."""
    first_id, slot_ms = welcome.parts[0].first_id, welcome.cell.slot_ms
    groups = [part.group for part in welcome.parts for _ in range(part.count)]
    members = [
        Ue(ue, group.delay_ms / slot_ms, queue, group)
        for ue, (group, queue) in enumerate(zip(groups, queues, strict=True), first_id)
    ]
    learners: list[MultiLearner] = []
    for (name, settings, _), batch in groupby(members, _what_is_shared):
        kind, ues = LEARNERS.find(name), list(batch)
        options = msgspec.convert(settings, kind.Options, strict=False)
        if issubclass(kind, Learner):
            if first_id and name not in LEARNERS.built_in:
                separate_generators(kind, first_id)
            learners.append(Adapter(kind, radio, ues, options, welcome.seed))
        else:
            learners.append(kind(radio, ues, options))
    return learners[0] if len(learners) == 1 else Joined(radio, learners)
