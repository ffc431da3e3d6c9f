"""Neely's drift-plus-penalty, with a virtual queue for each UE's mean-delay target."""

from typing import Annotated, ClassVar

import numpy as np
from msgspec import Meta

from basestation.policies.base import SlotView
from basestation.policies.priced import PricedPolicy
from basestation.policies.windows import Windows
from protocol.arrays import Floats
from protocol.radio import Radio
from protocol.record import Record

_MEMORY_SLOTS = 10_000


class DriftOptions(Record, frozen=True, kw_only=True):
    """A larger `v` saves power and converges later. `queue_weight` damps the virtual queue."""

    v: Annotated[float, Meta(ge=1, le=1e9)] = 2_500.0
    queue_weight: Annotated[float, Meta(ge=0, le=1e6)] = 0.06
    initial: Annotated[float, Meta(ge=0, le=1e6)] = 1.0


class DriftPlusPenalty(PricedPolicy):
    """Its price is w = p·(Z/v + c·Q/δ).

    With N packets waiting, A arriving and a target of D slots, the virtual queue moves as
    Z ← max(Z + (N − D·A)/(ā·D), 0). It stays bounded only if the mean delay is within D. Dividing
    by the targets ā·D and δ, and the radio's typical price p, frees the options from units.
    """

    Options = DriftOptions
    options: DriftOptions
    tuning_grid: ClassVar = {
        "v": (100, 300, 800, 2_500, 8_000, 25_000),
        "queue_weight": (0.007, 0.02, 0.06, 0.2, 0.5, 1.5),
        "initial": (0.1, 0.25, 0.5, 0.7, 1, 1.4, 2, 3.5, 7),
    }
    reports = ("queue", "packets", "arrived")

    def __init__(self, radio: Radio, delay_slots: Floats, options: DriftOptions) -> None:
        super().__init__(radio, delay_slots, options)
        ues = len(delay_slots)
        self.virtual_queues: Floats = np.full(ues, options.initial * options.v)
        self._windows = Windows(ues, _MEMORY_SLOTS)
        self._packet_rate, self._fragment_rate, self._left = np.zeros((3, ues))

    def prices(self, view: SlotView) -> Floats:
        queue, packets, arrived = (view.reports[kind] for kind in self.reports)
        weight = 1 / self._windows.step()
        self._packet_rate += weight * (arrived - self._packet_rate)
        self._fragment_rate += weight * (np.maximum(queue - self._left, 0) - self._fragment_rate)
        self._left[:] = queue
        excess = (packets / self.delay_slots - arrived) / np.maximum(self._packet_rate, 1e-9)
        self.virtual_queues = np.maximum(self.virtual_queues + excess, 0.0)
        fullness = queue / np.maximum(self._fragment_rate * self.delay_slots, 1e-9)
        prices: Floats = self.virtual_queues / self.options.v + self.options.queue_weight * fullness
        return prices

    def granted(self, view: SlotView, winner: int | None, sent: int) -> None:
        if winner is not None:
            self._left[winner] -= sent

    def joined(self, ue: int) -> None:
        self.virtual_queues[ue] = self.options.initial * self.options.v
        self._packet_rate[ue] = self._fragment_rate[ue] = self._left[ue] = 0
        self._windows.restart(ue)
