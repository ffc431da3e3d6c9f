"""The learners that a scenario can name."""

from protocol.plugins import Catalogue
from ue.learners.base import BlockLearner, Learner
from ue.learners.greedy import Greedy
from ue.learners.literal import Literal
from ue.learners.pds import Pds
from ue.learners.price import Price

LEARNERS: Catalogue[Learner | BlockLearner] = Catalogue(
    "learner",
    "slotbid.learners",
    (Learner, BlockLearner),
    {"pds": Pds, "literal": Literal, "price": Price, "greedy": Greedy},
)
