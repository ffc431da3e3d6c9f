"""One UE against the exact optimum, which the product's linear program gives."""

import numpy as np
import pytest

from deploy.scenario.bounds.optimum import optimum_w
from tests.rig import device_for, job_for

# The paper's radio, worked out here and not taken from the product.
EDGES = 10 ** (np.array([-8.47, -5.41, -3.28, -1.59, -0.08, 1.42, 3.18]) / 10)
GAINS = 10 ** (np.array([-13, -8.47, -5.41, -3.28, -1.59, -0.08, 1.42, 3.18]) / 10)
STATE_LAW = np.diff(1 - np.exp(-EDGES / 10**-0.328), prepend=0, append=1)
POWER_W = (2 ** (np.arange(8) / 5) - 1) / GAINS[:, None]


def one_ue(packets_per_ms=0.5, **group):
    traffic = {"packets_per_ms": packets_per_ms}
    return {"cell": {"peak_power_w": 1e6}, "group": [{"count": 1, "traffic": traffic, **group}]}


@pytest.mark.long
def test_the_linear_program_agrees_with_an_independent_solution():
    assert optimum_w(job_for(one_ue()).scenario, 10) == pytest.approx(0.30344, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("delay_ms", [5, 10, 20])
def test_one_ue_meets_its_target_within_three_percent_of_the_optimum(delay_ms):
    slots = 150_000
    device = device_for(one_ue(delay_ms=delay_ms), slots=slots)
    (queue,) = device.queues
    waited = energy = 0
    for slot, state in enumerate(np.random.default_rng(3).choice(8, slots, p=STATE_LAW).tolist()):
        (bid,) = device.step(slot, bytes([state]))
        waited += queue.length
        energy += POWER_W[state, bid]
        device.transmit(bid or None)
    assert queue.delay_slots(slots) / queue.packets_arrived <= 1.02 * delay_ms
    # The program bounds the delay of fragments. It is given the delay and the load that the UE had.
    as_drawn = job_for(one_ue(queue.packets_arrived / slots)).scenario
    best_w = optimum_w(as_drawn, waited / queue.arrived)
    assert 0.99 < energy / slots / best_w < 1.03
