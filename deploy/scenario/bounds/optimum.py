"""The least power of one UE alone at a given mean delay, from the linear program of its MDP."""

import numpy as np
import scipy

from deploy.scenario.bounds.states import state_distribution
from protocol.arrays import Floats
from protocol.models import ChannelTrace, Poisson
from protocol.radio import Radio
from protocol.scenario import Scenario
from ue.traffic import fragment_cdf

# The program has a variable for each queue length, state and rate.
_MAX_VARIABLES = 100_000


def why_no_optimum(setup: Scenario) -> str | None:
    (group, *_), cell = setup.group, setup.cell
    slow = isinstance(group.channel, ChannelTrace) or group.channel.doppler_hz
    if setup.presence_file or group.presences[1:] or group.delay_targets_ms[1:]:
        return "it needs a UE that stays in the cell, with one delay target"
    if group.budgets:
        return "it is for a mean delay target, and not for a budget"
    if slow or group.changes or not isinstance(group.traffic, Poisson):
        return "it needs steady Poisson traffic and fading that is independent from slot to slot"
    if cell.subbands > 1 or cell.has_errors or group.buffer_packets:
        return "it needs one sub-band, no errors and no limit on the buffer"
    return None


def arrival_distribution(traffic: Poisson, setup: Scenario) -> Floats:
    """Of the fragments in a slot."""
    sizes = np.diff(fragment_cdf(traffic, setup.cell.fragment_bits), prepend=0.0)
    counts = scipy.stats.poisson(traffic.packets_per_ms * setup.cell.slot_ms)
    most = int(counts.isf(1e-9)) + 1
    pmf, convolved = np.zeros(most * len(sizes)), np.ones(1)
    for packets in range(most + 1):
        pmf[: len(convolved)] += counts.pmf(packets) * convolved
        convolved = np.convolve(convolved, sizes)
    pmf = np.trim_zeros(np.where(pmf > 1e-10, pmf, 0.0), "b")
    return pmf / float(pmf.sum())


def optimum_w(setup: Scenario, delay_ms: float) -> float | None:
    """None if the delay cannot be had, or the program is too large.

    With packets of one size the delay is the packets'. Otherwise it is that of the fragments, as
    in the paper, since the queue's length alone does not tell how many packets it holds.
    """
    traffic, radio = setup.group[0].traffic, Radio(setup.cell)
    assert isinstance(traffic, Poisson)
    cdf, delay = fragment_cdf(traffic, setup.cell.fragment_bits), delay_ms / setup.cell.slot_ms
    per_slot, unit = traffic.packets_per_ms * setup.cell.slot_ms, len(cdf) - 1
    load, unit = per_slot * float((1 - cdf).sum()), unit if traffic.packet_bits else 1
    lengths = int(4 * load * delay) + 10 * len(cdf) + 4 * radio.rates[-1]
    if not load or lengths * radio.allowed.sum() > _MAX_VARIABLES:
        return None
    arrivals = arrival_distribution(traffic, setup)
    # Outage is one more state, in which only a bid of 0 is allowed.
    pmf = state_distribution(setup.group[0].channel, setup.cell, {})
    states = np.append(pmf, max(1 - pmf.sum(), 0.0))
    allowed = np.vstack([radio.allowed, np.array(radio.rates) == 0])
    power_w = np.vstack([radio.power_w, np.zeros(len(radio.rates))])

    # The variables are the shares of slots with each (queue, state, bid), and each queue left.
    queue, state, bid = np.indices((lengths, *power_w.shape)).reshape(3, -1)
    legal = allowed[state, bid] & (np.array(radio.rates)[bid] <= queue)
    queue, state, bid = queue[legal], state[legal], bid[legal]
    rate, columns, ones = np.array(radio.rates)[bid], np.arange(len(queue)), np.ones(len(queue))
    left, new = np.indices((lengths, len(arrivals))).reshape(2, -1)
    grown = scipy.sparse.coo_array((arrivals[new], (np.minimum(left + new, lengths - 1), left)))
    entered = scipy.sparse.coo_array((ones, (queue * len(states) + state, columns)))
    leaves = scipy.sparse.coo_array((ones, (queue - rate, columns)))
    balance = scipy.sparse.bmat(
        [
            [entered, -scipy.sparse.kron(grown, states[:, None])],
            [leaves, -scipy.sparse.eye(lengths)],
            [None, np.ones((1, lengths))],
        ]
    )
    none = np.zeros(lengths)
    solved = scipy.optimize.linprog(
        np.r_[power_w[state, bid] / radio.typical_price(), none],
        # Little's law bounds the mean queue, and nothing may be shed at the longest one.
        [np.r_[np.ceil(queue / unit), none], np.r_[-rate, none]],
        [delay * load / unit, -load * (1 - 1e-5)],
        balance,
        np.r_[np.zeros(balance.shape[0] - 1), 1.0],
        options={"time_limit": 60.0},
    )
    return float(solved.fun) * radio.typical_price() if solved.success else None
