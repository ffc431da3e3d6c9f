"""No UE's result depends on the others that share its learner's arrays, even in the last bit.

If it did, the layout of processes would change the schedule. That might show only late in a long
run, so the thresholds themselves are compared, and not just the bids that follow from them.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol.radio import Radio
from tests.rig import job_for, lone_ue
from ue.learners.base import Ue
from ue.learners.catalogue import LEARNERS
from ue.learners.table import TableLearner
from ue.queue import WritableQueue

SLOTS, GROUP = 300, lone_ue().group
TABLE_LEARNERS = [n for n in LEARNERS.built_in if issubclass(LEARNERS.find(n), TableLearner)]
CELLS = {
    "the paper's": {},
    "circuit power": {"circuit_power_w": 0.5},
    "32 states and 16 rates": {"quantizer": "fitted", "state_bits": 5, "rates": list(range(16))},
}


def history_of(ue, ids, name, radio):
    """All that `ue` bids and learns, when it shares a learner with the other `ids`."""
    kind, place = LEARNERS.find(name), ids.index(ue)
    ues = [Ue(n, 10.0 + 70 * (n % 5), WritableQueue(), GROUP) for n in ids]
    learner = kind(radio, ues, kind.Options())
    # Each UE's states, arrivals and wins follow from its id alone.
    draws = np.stack([np.random.default_rng(n).random((3, SLOTS)) for n in ids], axis=2)
    states = (draws[0] * len(radio.gains)).astype(np.uint8)
    fragments = np.where(draws[1] < 0.2, draws[1] * 200 + 1, 0).astype(int).tolist()
    history = []
    for slot in range(SLOTS):
        arrivals = [(slot, n, size) for n, size in enumerate(fragments[slot]) if size]
        for _, n, size in arrivals:
            ues[n].queue.add(slot, size)
        bids = learner.bid(slot, states[slot].tobytes(), arrivals)
        sent = {n: radio.rates[bid] for n, bid in enumerate(bids) if draws[2, slot, n] < 0.8}
        learner.update(sent)
        for n, size in sent.items():
            ues[n].queue.send(slot, size)
        history.append((bids[place], learner.multipliers()[place]))
    steps = np.arange(len(radio.rates) - 1)
    return history, learner.thresholds(radio.step_costs_w(), steps)[place].tolist()


@pytest.mark.long
@pytest.mark.parametrize("name", TABLE_LEARNERS)
@pytest.mark.parametrize("cell", CELLS)
@settings(max_examples=6)
@given(before=st.integers(0, 40), after=st.integers(1, 40))
def test_a_ue_learns_exactly_the_same_alone_and_among_others(name, cell, before, after):
    radio, ue = Radio(job_for({"cell": CELLS[cell]}).scenario.cell), 40 + after
    alone = history_of(ue, range(ue, ue + 1), name, radio)
    assert any(bid for bid, _ in alone[0])
    assert history_of(ue, range(ue - before, ue + after + 1), name, radio) == alone
