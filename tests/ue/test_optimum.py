"""One UE against the exact optimum, which a linear program gives."""

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import linprog

from tests.rig import device_for

EDGES = 10 ** (np.array([-8.47, -5.41, -3.28, -1.59, -0.08, 1.42, 3.18]) / 10)
GAINS = 10 ** (np.array([-13, -8.47, -5.41, -3.28, -1.59, -0.08, 1.42, 3.18]) / 10)
STATE_LAW = np.diff(1 - np.exp(-EDGES / 10**-0.328), prepend=0, append=1)
POWER_W = (2 ** (np.arange(8) / 5) - 1) / GAINS[:, None]


def arrival_law(packets_per_slot):
    sizes = np.diff(stats.truncpareto.cdf([0, 1, 2, 3, 4, 5], 1.2, 5), prepend=0)
    law, convolved = np.zeros(41), np.eye(41)[0]
    for packets in range(9):
        law += stats.poisson.pmf(packets, packets_per_slot) * convolved
        convolved = np.convolve(convolved, sizes)[:41]
    return law / law.sum()


def least_power_w(fragment_delay, packets_per_slot, longest=130):
    """Variables: the share of slots with each (queue, state, rate), then with each queue left."""
    law = arrival_law(packets_per_slot)
    queue, state, rate = np.indices((longest + 1, 8, 8)).reshape(3, -1)
    queue, state, rate = (column[rate <= queue] for column in (queue, state, rate))
    n, ones = len(queue), np.ones(len(queue))
    moves = np.zeros((longest + 1, longest + 1))
    for left in range(longest + 1):
        np.add.at(moves[:, left], np.minimum(left + np.arange(41), longest), law)
    equalities = sparse.bmat(
        [
            [
                sparse.coo_array((ones, (queue * 8 + state, range(n)))),
                -np.kron(moves, np.c_[STATE_LAW]),
            ],
            [sparse.coo_array((ones, (queue - rate, range(n)))), -sparse.eye(longest + 1)],
            [None, np.ones((1, longest + 1))],
        ]
    )
    pad, load = np.zeros(longest + 1), law @ np.arange(41)
    solved = linprog(
        np.r_[POWER_W[state, rate], pad],
        # Little's law bounds the mean queue, and nothing may be shed at the longest one.
        [np.r_[queue, pad], np.r_[-rate, pad]],
        [fragment_delay * load, -load * (1 - 1e-6)],
        equalities,
        np.eye(equalities.shape[0])[-1],
    )
    assert solved.success
    return solved.fun


def test_the_linear_program_agrees_with_an_independent_solution():
    assert least_power_w(10, 0.5) == pytest.approx(0.30344, rel=1e-3)


@pytest.mark.parametrize("delay_ms", [5, 10, 20])
def test_one_ue_comes_within_three_percent_of_the_optimum(delay_ms):
    slots = 150_000
    group = {"count": 1, "delay_ms": delay_ms, "traffic": {"packets_per_ms": 0.5}}
    device = device_for({"cell": {"peak_power_w": 1e6}, "group": [group]}, slots=slots)
    (queue,) = device.queues
    waited = energy = 0
    for slot, state in enumerate(np.random.default_rng(3).choice(8, slots, p=STATE_LAW).tolist()):
        (bid,) = device.step(slot, None, bytes([state]))
        waited += queue.length
        energy += POWER_W[state, bid]
        device.transmit(bid or None)
    best_w = least_power_w(waited / queue.arrived, queue.packets_arrived / slots)
    assert 0.99 < energy / slots / best_w < 1.03
