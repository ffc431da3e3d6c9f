"""The learners of UEs that start afresh in mid-run. UEs that start in one slot share a learner."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ue.learners.base import Arrival, Learner, MultiLearner


class Cohorts(MultiLearner):
    def __init__(self, first: MultiLearner) -> None:
        super().__init__(first.radio, first.ues, None)
        # The learners that have a UE that is not retired, each with all of its UEs.
        self._members: dict[MultiLearner, Sequence[int]] = {}
        # For each UE: its latest learner, and its own number there.
        self._places: dict[int, tuple[MultiLearner, int]] = {}
        self.add(first, range(len(first.ues)))

    def add(self, learner: MultiLearner, ues: Sequence[int]) -> None:
        """These UEs have been retired from any other learner."""
        self._members[learner] = ues
        self._places |= {ue: (learner, place) for place, ue in enumerate(ues)}

    def retire(self, ue: int) -> None:
        learner, place = self._places[ue]
        learner.retire(place)
        if len(learner.retired) == len(learner.ues):
            del self._members[learner]

    def bid(self, slot: int, states: bytes, arrivals: Sequence[Arrival]) -> bytes:
        own = defaultdict[MultiLearner, list[Arrival]](list)
        for when, ue, fragments in arrivals:
            learner, place = self._places[ue]
            own[learner].append((when, place, fragments))
        bids = bytearray(len(states))
        for learner, ues in self._members.items():
            own_states = bytes([states[ue] for ue in ues])
            for place, bid in enumerate(learner.bid(slot, own_states, own[learner])):
                if place not in learner.retired:
                    bids[ues[place]] = bid
        return bytes(bids)

    def update(self, sent: Mapping[int, int]) -> None:
        own = defaultdict[MultiLearner, dict[int, int]](dict)
        for ue, fragments in sent.items():
            learner, place = self._places[ue]
            own[learner][place] = fragments
        for learner in self._members:
            learner.update(own[learner])

    def multipliers(self) -> list[float]:
        learners = {learner for learner, _ in self._places.values()}
        values = {learner: learner.multipliers() for learner in learners}
        return [values[learner][place] for learner, place in self._places.values()]

    def learner_of(self, ue: int) -> tuple[MultiLearner, int]:
        learner, place = self._places[ue]
        return learner.learner_of(place)

    def single_learners(self) -> dict[int, Learner]:
        """A UE's latest learner comes last, and so takes the place of any that it has retired."""
        return {ue: one for part in self._members for ue, one in part.single_learners().items()}
