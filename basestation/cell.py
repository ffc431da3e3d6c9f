"""Algorithm 2, without I/O: tell the states, gather the bids, schedule the best."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from basestation.channels import Channels
from basestation.policies.base import SlotView
from basestation.policies.catalogue import POLICIES
from protocol.errors import PeerError, RunError
from protocol.messages import REPORT_BITS
from protocol.plugins import USER_FAULTS, blame
from protocol.radio import Radio
from protocol.scenario import Samples, Scenario
from protocol.streams import Streams

_TIE_BATCH = 1_024


def _any_above(values: bytes, limits: bytes) -> bool:
    """All bytes at once, each below 128: one that exceeds its limit borrows the bit set above."""
    spare = int.from_bytes(b"\x80" * len(values))
    return ((int.from_bytes(limits) | spare) - int.from_bytes(values)) & spare != spare


class Cell:
    """Each slot its owner calls `open`, then `take` for each process's bids, then `schedule`."""

    def __init__(self, setup: Scenario, traces: Mapping[str, Samples]) -> None:
        self.radio = Radio(setup.cell)
        self._channels = Channels(setup, self.radio, traces)
        self._name = setup.cell.policy
        kind = POLICIES.find(self._name)
        options = msgspec.convert(setup.cell.policy_options, kind.Options, strict=False)
        targets_ms = np.array([group.delay_ms for ids, group in setup.seats() for _ in ids])
        try:
            self._policy = kind(self.radio, targets_ms / setup.cell.slot_ms, options)
        except USER_FAULTS as error:
            raise self._failure(error) from error
        self.reports = kind.reports
        self._top_bids = self.radio.top_bids.ljust(256, b"\0")
        self.limits = self._silence = self._open_states = bytes(setup.ues)
        # The latest slot that was decided, for the dashboard.
        self.last_states = self.last_bids = self._silence
        self.states, self.bids = bytearray(setup.ues), bytearray(setup.ues)
        self._view = SlotView(
            -1,
            np.frombuffer(memoryview(self.states).toreadonly(), np.uint8),
            np.frombuffer(memoryview(self.bids).toreadonly(), np.uint8),
            {report: np.zeros(setup.ues) for report in self.reports},
        )
        self._ties = Streams(setup.seed, "ties", range(1))
        self._tie_batch = -1
        self._tie_draws: list[float] = []

    def open(self, slot: int) -> bytes:
        """Lines 2 to 5: every UE's channel state in this slot."""
        states = self._open_states = self._channels.states(slot)
        self._view.slot = slot
        self.states[:], self.bids[:] = states, self._silence
        self.limits = states.translate(self._top_bids)
        for values in self._view.reports.values():
            values.fill(0)
        return states

    def take(self, seats: slice, bids: bytes, reports: Sequence[bytes]) -> None:
        """Lines 6 to 8: note some UEs' bids. A UE that is not heard from bids 0."""
        if _any_above(bids, self.limits[seats]):
            raise PeerError("out_of_range")
        if reports or self.reports:
            widths = [REPORT_BITS[kind] // 8 for kind in self.reports]
            if [len(report) for report in reports] != [len(bids) * width for width in widths]:
                raise PeerError("malformed")
            for kind, report, width in zip(self.reports, reports, widths, strict=True):
                self._view.reports[kind][seats] = np.frombuffer(report, f">u{width}")
        self.bids[seats] = bids

    def withdraw(self, seats: slice) -> None:
        """Forget the bids of UEs that can no longer be told of a grant."""
        self.bids[seats] = self._silence[seats]

    def schedule(self) -> tuple[int, int]:
        """Lines 9 and 10: the winner and the index of its rate, or (-1, 0) for an idle slot."""
        view, policy = self._view, self._policy
        winner, bid = -1, 0
        self.last_states, self.last_bids = self._open_states, bytes(self.bids)
        try:
            if best := policy.leaders(view):
                winner = best[int(self._tie(view.slot) * len(best))]
                bid = int(policy.grant(view, winner))
                if not 0 <= bid <= self.bids[winner]:
                    raise ValueError(f"it granted index {bid} on a bid of {self.bids[winner]}")
            policy.granted(view, winner if bid else None, self.radio.rates[bid])
        except USER_FAULTS as error:
            raise self._failure(error) from error
        return (winner, bid) if bid else (-1, 0)

    def _tie(self, slot: int) -> float:
        batch, place = divmod(slot, _TIE_BATCH)
        if batch != self._tie_batch:
            slots = np.arange(batch * _TIE_BATCH, (batch + 1) * _TIE_BATCH)
            self._tie_batch, self._tie_draws = batch, self._ties.grid(slots)[:, 0].tolist()
        return self._tie_draws[place]

    def _failure(self, error: BaseException) -> RunError:
        return RunError(f"the policy {self._name} failed with {blame(error)}")
