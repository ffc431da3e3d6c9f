"""Several learners, each with its own UEs, joined into one."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

from protocol.radio import Radio
from ue.learners.base import Arrival, Learner, MultiLearner, Pricer


class Joined(MultiLearner):
    def __init__(self, radio: Radio, learners: Sequence[MultiLearner]) -> None:
        super().__init__(radio, [ue for learner in learners for ue in learner.ues], None)
        self._learners = learners
        edges = accumulate((len(learner.ues) for learner in learners), initial=0)
        self._shares = [slice(first, stop) for first, stop in pairwise(edges)]
        # For each UE: the number of its learner, and its own number there.
        self._places = [
            (number, place)
            for number, learner in enumerate(learners)
            for place in range(len(learner.ues))
        ]

    def retire(self, ue: int) -> None:
        super().retire(ue)
        number, place = self._places[ue]
        self._learners[number].retire(place)

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        own: list[list[Arrival]] = [[] for _ in self._learners]
        for when, ue, fragments in arrivals:
            number, place = self._places[ue]
            own[number].append((when, place, fragments))
        members = zip(self._learners, self._shares, own, strict=True)
        return b"".join([learner.bid(slot, states[ues], new) for learner, ues, new in members])

    def update(self, sent: Mapping[int, int]) -> None:
        own: list[dict[int, int]] = [{} for _ in self._learners]
        for ue, fragments in sent.items():
            number, place = self._places[ue]
            own[number][place] = fragments
        for learner, share in zip(self._learners, own, strict=True):
            learner.update(share)

    def multipliers(self) -> list[float]:
        return [value for learner in self._learners for value in learner.multipliers()]

    def learner_of(self, ue: int) -> tuple[MultiLearner, int]:
        number, place = self._places[ue]
        return self._learners[number], place

    def pricers(self) -> list[Pricer]:
        return [pricer for learner in self._learners for pricer in learner.pricers()]

    def single_learners(self) -> dict[int, Learner]:
        return {ue: one for part in self._learners for ue, one in part.single_learners().items()}
