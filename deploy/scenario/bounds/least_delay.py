"""Two bounds on delay that hold under any scheduler."""

import numpy as np

from basestation.channel.channels import Channels
from basestation.job import Job
from basestation.peers.welcome import welcome_for
from protocol.radio import Radio
from protocol.scenario import Poisson, Scenario
from ue.arrivals import Arrivals


def least_delay_slots(job: Job, ue: int, slots: int) -> float:
    """The UE's mean delay if it sends all that it can in every slot, on the run's own draws."""
    radio, ids = Radio(job.scenario.cell), range(ue, ue + 1)
    channels = Channels(job.scenario, radio, job.traces, ids)
    batches = map(channels.batch_from, range(0, slots, channels.batch_slots))
    peak_bids = [bid for batch in batches for (bid,) in batch.peak_bids][:slots]
    arrivals = Arrivals(welcome_for(ids, job, ""))
    packets = [*arrivals.until(0), *arrivals.until(slots - 1)]
    arrival_slots, _, fragments = np.array(packets, np.int64).reshape(-1, 3).T
    arrived = np.bincount(arrival_slots, fragments, slots).cumsum()
    offered = np.take(radio.rates, peak_bids).cumsum()
    # Lindley's recursion in closed form: all that was offered, less what found no queue.
    sent = offered - np.maximum.accumulate(np.maximum(offered - arrived, 0))
    last_slots = np.minimum(sent.searchsorted(fragments.cumsum()), slots - 1)
    return float((last_slots + 1 - arrival_slots).sum() / max(len(last_slots), 1))


def turns_needed(setup: Scenario, tolerance: float) -> float:
    """The least share of the slots and sub-bands in which some UE must send, in the long run, for
    each mean delay to be within `tolerance` times its target.

    A UE with Poisson arrivals at rate a that sends k packets a turn keeps them waiting at least
    (k − 1)/2a on average. So a delay D needs a/(1 + 2aD) turns in a unit of time.
    """
    turns_per_ms = sum(
        group.count * a / (1 + 2 * a * tolerance * group.delay_ms)
        for group in setup.group
        if isinstance(group.traffic, Poisson)
        and len(group.traffics) == 1
        and not group.buffer_packets
        and (a := group.traffic.packets_per_ms)
    )
    return turns_per_ms * setup.cell.slot_ms / setup.cell.subbands
