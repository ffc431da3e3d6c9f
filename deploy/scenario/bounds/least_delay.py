"""Two bounds on delay that hold under any scheduler."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from basestation.channel.channels import Channels
from basestation.job import Job
from basestation.peers.welcome import welcome_for
from protocol.arrays import Bools, Floats, Ints
from protocol.models import Poisson
from protocol.radio import Radio
from protocol.scenario import Scenario
from ue.arrivals import Arrivals


class BestCase(NamedTuple):
    """Of a UE that sends all that it can in every slot of its stays, on the run's own draws."""

    mean_ms: float
    mean_ratio: float  # of each packet's delay to its mean target
    late_packets: int


def least_delay(job: Job, ue: int, stays: Sequence[range]) -> BestCase:
    setup, ids, slots = job.scenario, range(ue, ue + 1), stays[-1].stop
    radio = Radio(setup.cell)
    channels = Channels(setup, radio, job.traces, ids)
    batches = map(channels.batch_from, range(0, slots, channels.batch_slots))
    peak_rates = np.take(radio.rates, [bid for batch in batches for (bid,) in batch.peak_bids])
    arrivals = Arrivals(welcome_for(ids, job, ""))
    packets = [*arrivals.until(0), *arrivals.until(slots - 1)]
    arrival_slots, _, fragments = np.array(packets, np.int64).reshape(-1, 3).T
    delays_ms = np.full(len(packets), np.nan)  # a packet that falls between stays has none
    for stay in stays:
        own = slice(*arrival_slots.searchsorted([stay.start, stay.stop]))
        delays_ms[own] = setup.cell.slot_ms * _delay_slots(
            arrival_slots[own] - stay.start, fragments[own], peak_rates[stay.start : stay.stop]
        )
    group, count = setup.groups_by_ue[ue], max(np.isfinite(delays_ms).sum(), 1)

    def by_packet(limits_ms: Sequence[tuple[int, float]]) -> Floats:
        starts, values_ms = np.transpose([(0, np.inf), *limits_ms])
        in_force_ms: Floats = values_ms[starts.searchsorted(arrival_slots, "right") - 1]
        return in_force_ms

    budgets_ms = by_packet([(slot, budget.delay_ms) for slot, budget in group.budgets])
    return BestCase(
        mean_ms=float(np.nansum(delays_ms) / count),
        mean_ratio=float(np.nansum(delays_ms / by_packet(group.mean_targets_ms)) / count),
        late_packets=int((delays_ms.round(9) > budgets_ms).sum()),
    )


def _delay_slots(arrival_slots: Ints, fragments: Ints, rates: Ints) -> Ints:
    """Of each packet, in a queue that starts empty. One that is left counts with its age."""
    arrived = np.bincount(arrival_slots, fragments, len(rates)).cumsum()
    offered = rates.cumsum()
    # Lindley's recursion in closed form: all that was offered, less what found no queue.
    sent = offered - np.maximum.accumulate(np.maximum(offered - arrived, 0))
    last_slots: Ints = np.minimum(sent.searchsorted(fragments.cumsum()), len(rates) - 1)
    return last_slots + 1 - arrival_slots


def turns_needed(setup: Scenario, is_always_present: Bools, tolerance: float) -> float:
    """The least share of the slots and sub-bands in which some UE must send, in the long run, for
    each mean delay to be within `tolerance` times its target.

    A UE with Poisson arrivals at rate a that sends k packets a turn keeps them waiting at least
    (k − 1)/2a on average. So a delay D needs a/(1 + 2aD) turns in a unit of time. Only the UEs
    that never leave are counted, each at its longest target.
    """
    turns_per_ms = sum(
        int(is_always_present[ids].sum()) * a / (1 + 2 * a * tolerance * group.longest_delay_ms)
        for ids, group in setup.numbered_groups()
        if isinstance(group.traffic, Poisson)
        and len(group.traffics) == 1
        and group.mean_target_ms
        and not group.buffer_packets
        and (a := group.traffic.packets_per_ms)
    )
    return turns_per_ms * setup.cell.slot_ms / setup.cell.subbands
