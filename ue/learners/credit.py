"""The delay credit: no UE spends delay that it has not yet earned. `docs/learning.md` explains it.

With n packets arrived and a target of D slots, the credit is B = D·n − (their delay so far). The
mean delay is within the target exactly when B ≥ 0.
"""

from math import exp, sqrt

from ue.learners.base import Ue

# The urgency with no credit left. Its fifth power is still finite.
_MOST_URGENT = 1e30
# The multiplier stays within this factor of its start: the projection Γ of (24).
_RANGE = 1e6


class Credit:
    """One UE's credit, the urgency that follows from it, and the multiplier that it steers."""

    def __init__(self, ue: Ue, multiplier: float, gain: float) -> None:
        self._queue, self._delay_slots = ue.queue, ue.delay_slots
        self.multiplier, self._gain = multiplier, gain
        self._lowest, self._highest = multiplier / _RANGE, multiplier * _RANGE
        # m, the mean count of recent packets that an arriving one sees, itself included. It is
        # about 1 + ā·D, and more in bursts.
        self._backlog = self._packet_size = 1.0
        self._recent, self._last_arrival, self._packets = 0.0, 0, 0
        # n and b = B/D at the last update.
        self._earlier = (0, 0.0)

    @property
    def queue_target(self) -> float:
        """δ, in fragments."""
        return self._backlog * self._packet_size

    def count(self, slot: int, fragments: int) -> None:
        """A packet has arrived. The estimates average over the last 200·m packets or so."""
        leak = exp((self._last_arrival - slot) / self._delay_slots)
        self._recent, self._last_arrival = self._recent * leak + 1, slot
        self._packets += 1
        memory = 200 * self._backlog
        if memory > self._packets:
            memory = self._packets
        self._backlog += (self._recent - self._backlog) / memory
        self._packet_size += (fragments - self._packet_size) / memory

    def urgency(self, slot: int) -> tuple[float, float]:
        """The factor u on a fragment's worth, and B/N: how long the N packets waiting may wait."""
        queue, delay_slots = self._queue, self._delay_slots
        credit = delay_slots * self._packets - queue.delay_slots(slot + 1)
        if credit <= 0:
            return _MOST_URGENT, 0.0
        slack = credit / len(queue.packets)
        haste = 1.5 * delay_slots / slack
        return 1 + haste * sqrt(haste), slack

    def update(self, slot: int) -> None:
        """(24) on the multiplier's logarithm, with packets and not slots for its clock.

        The credit spent since the last update is the sum of (24)'s error over those slots. The
        second term builds up a reserve, so that u stays near 1 through a burst or a fade.
        """
        n, m = self._packets, self._backlog
        b = n - self._queue.delay_slots(slot + 1) / self._delay_slots
        (earlier_n, earlier_b), self._earlier = self._earlier, (n, b)
        reserve = 16 * m + 0.005 * n
        shortfall = min(max(1 - b / reserve, -1), 1)
        error = earlier_b - b + 0.4 * (n - earlier_n) * shortfall
        step = self._gain * max(0.7 / (n / m + 1) ** (2 / 3), 0.002) / m
        moved = self.multiplier * exp(min(max(step * error, -0.5), 0.5))
        self.multiplier = min(max(moved, self._lowest), self._highest)
