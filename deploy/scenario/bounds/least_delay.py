"""The least mean delay that a UE could have had: alone in the cell, on the run's own draws."""

import numpy as np

from basestation.channels import Channels
from basestation.job import Job
from basestation.welcome import welcome_for
from protocol.arrays import Ints
from protocol.radio import Radio
from ue.arrivals import Arrivals


class Alone:
    """One UE's packets and channel in the first `slots` slots, drawn again from the seed."""

    def __init__(self, job: Job, ue: int, slots: int) -> None:
        radio, ids = Radio(job.scenario.cell), range(ue, ue + 1)
        channels = Channels(job.scenario, radio, job.traces, ids)
        states = channels.states_until(slots)[:, 0]
        # R̂ in each slot, in fragments.
        self.peak_rates: Ints = np.take(radio.rates, list(radio.top_bids))[states]
        arrivals = Arrivals(welcome_for(ids, job, ""))
        packets = [*arrivals.until(0), *arrivals.until(slots - 1)]
        self._arrival_slots, _, self._fragments = np.array(packets, np.int64).reshape(-1, 3).T

    def mean_delay_slots(self, rates: Ints | int) -> float:
        """The mean delay if the UE sends up to `rates` in every slot. No schedule does better."""
        slots = len(self.peak_rates)
        arrived = np.bincount(self._arrival_slots, self._fragments, slots).cumsum()
        offered = np.broadcast_to(rates, slots).cumsum()
        # Lindley's recursion in closed form: all that was offered, less what found no queue.
        sent = offered - np.maximum.accumulate(np.maximum(offered - arrived, 0))
        last_slots = np.minimum(sent.searchsorted(self._fragments.cumsum()), slots - 1)
        return float((last_slots + 1 - self._arrival_slots).sum() / max(len(last_slots), 1))
