"""Algorithm 2, without I/O: tell the states, gather the bids, schedule the best.

The paper's cell has one sub-band, in which no transmission fails, and it scores a UE by its bid.
States and bids are indices into the radio's gains and rates, and are held as a byte for each UE.
"""

import operator
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np
from msgspec import Struct

from basestation.channel.channels import Channels
from basestation.policies.base import SlotView
from basestation.policies.catalogue import POLICIES
from protocol.arrays import Floats, Ints
from protocol.errors import PeerError, RunError
from protocol.plugins import USER_FAULTS, blame
from protocol.radio import Radio
from protocol.scenario import Samples, Scenario
from protocol.schemes import QUEUE_FIELD_BITS, QueueField
from protocol.streams import Draws


class Transmission(Struct, frozen=True):
    ue: int
    granted: int  # the bid, or a lower one
    state: int
    subband: int
    failed: bool
    true_gain: float


class Decision(Struct, frozen=True):
    """A slot that has been scheduled. It has no transmission if it is idle."""

    states: bytes
    bids: bytes
    transmissions: list[Transmission]


class Cell:
    """Each slot its owner calls `open`, then `take` for each process's bids, then `schedule`."""

    def __init__(self, setup: Scenario, traces: Mapping[str, Samples]) -> None:
        self.settings, self.radio = setup.cell, Radio(setup.cell)
        self._policy_name = setup.cell.policy_name
        kind = POLICIES.find(self._policy_name)
        options = msgspec.convert(setup.cell.policy_options, kind.Options, strict=False)
        targets_ms = np.array([group.delay_ms for group in setup.groups_by_ue])
        try:
            self.policy = kind.seeded(
                setup.seed, "policy", 0, self.radio, targets_ms / setup.cell.slot_ms, options
            )
        except USER_FAULTS as error:
            raise self._policy_failure(error) from error
        self.reports = kind.reports
        # What a UE sends beside each bid. Another scheme's reports hold all that a policy may read.
        asked = () if setup.cell.scheme.report_bits else kind.reports
        self.queue_field_bits = sum(QUEUE_FIELD_BITS[field] for field in asked)
        self._subbands = setup.cell.subbands
        self._channels = Channels(setup, self.radio, traces)
        self._tie_draws = Draws(setup.seed, "ties")

        # The open slot. The policy sees the same states and bids, as arrays.
        self._channel = self._channels.in_slot(0)
        self._states, self._bids = bytearray(setup.ues), bytearray(setup.ues)
        self._peak_bids = bytearray(setup.ues)
        self._no_bids = bytes(setup.ues)
        reports: dict[QueueField, Floats] = {report: np.zeros(setup.ues) for report in self.reports}
        self.view = SlotView(-1, _read_only(self._states), _read_only(self._bids), reports)
        self.view.peak_bids = _read_only(self._peak_bids)
        self.last_decision = Decision(bytes(self._states), self._no_bids, [])

    def change_channels(self, setup: Scenario, traces: Mapping[str, Samples]) -> None:
        """The scenario may differ from the one before only in slots that have not been opened."""
        self._channels = Channels(setup, self.radio, traces)

    def open(self, slot: int) -> bytes:
        """Lines 2 to 5: every UE's channel state in this slot."""
        self.view.slot = slot
        self._channel = self._channels.in_slot(slot)
        self._states[:] = self._channel.states
        self._peak_bids[:] = self._channel.peak_bids
        self._bids[:] = self._no_bids  # a UE that is not heard from bids 0
        for values in self.view.reports.values():
            values.fill(0)
        return self._channel.states

    def take(self, ues: slice, bids: bytes, reports: Sequence[bytes]) -> None:
        """Lines 6 to 8: note some UEs' bids. None may be above what the peak power allows."""
        if any(map(operator.gt, bids, self._channel.peak_bids[ues])):
            bids = self._within_caps(ues, bids)
        if reports or self.reports:
            self._take_reports(ues, reports)
        self._bids[ues] = bids

    def _within_caps(self, ues: slice, bids: bytes) -> bytes:
        """A UE is not told of its group's cap or of an outage, so it may bid above those."""
        if any(map(operator.gt, bids, self.radio.peak_bids(self._channel.states[ues]))):
            raise PeerError("out_of_range")
        return bytes(map(min, bids, self._channel.peak_bids[ues]))

    def bid_for_all(self, bids: bytes) -> None:
        """In place of `take`, for bids that the base station has itself made."""
        self._bids[:] = bids

    def give_priority(self, chosen: list[int]) -> None:
        """In each sub-band in which one of these UEs bids, all other UEs lose their bids."""
        bids = np.frombuffer(self._bids, np.uint8)
        preferred = np.zeros_like(bids)
        preferred[chosen] = bids[chosen]
        for ues in self._channel.eligible:
            if preferred[ues].any():
                bids[ues] = preferred[ues]

    def withdraw(self, ues: slice) -> None:
        """Forget the bids of UEs that can no longer be told of a grant."""
        self._bids[ues] = self._no_bids[ues]

    def schedule(self) -> Decision:
        """Lines 9 and 10, once in each sub-band."""
        transmissions = []
        try:
            scores = self._scores()
            for subband, ues in enumerate(self._channel.eligible):
                bidders = ues[self.view.bids[ues].nonzero()]  # those that bid above 0
                if len(bidders):
                    winner = self._winner(bidders, scores, subband)
                    if transmission := self._transmission(winner, subband):
                        transmissions.append(transmission)
            self._tell_policy(transmissions)
        except USER_FAULTS as error:
            raise self._policy_failure(error) from error
        self.last_decision = Decision(self._channel.states, bytes(self._bids), transmissions)
        return self.last_decision

    def _winner(self, bidders: Ints, scores: Floats, subband: int) -> int:
        """Line 9: the highest score wins, with ties at random."""
        offers = scores[bidders]
        tied = bidders[offers == offers[offers.argmax()]]  # `max` is slower on a few values
        if not len(tied):
            raise ValueError("a score is not a number")
        draw = self._tie_draws.uniform(self.view.slot * self._subbands + subband)
        return int(tied[int(draw * len(tied))])

    def _transmission(self, winner: int, subband: int) -> Transmission | None:
        """Line 10: the winner sends at the rate that it bid, unless the policy grants it less.

        A grant of 0 leaves the sub-band idle.
        """
        bid, granted = self._bids[winner], int(self.policy.grant(self.view, winner))
        if not 0 <= granted <= bid:
            raise ValueError(f"it granted index {granted} on a bid of {bid}")
        if not granted:
            return None
        failed, gain = bool(self._channel.would_fail[winner]), self._channel.true_gains.item(winner)
        return Transmission(winner, granted, self._states[winner], subband, failed, gain)

    def _scores(self) -> Floats:
        """[UE]. Under the paper's policy, `max-rate`, these are the bids."""
        scores: Floats = np.asarray(self.policy.scores(self.view))
        if scores.shape != self.view.bids.shape:
            raise ValueError("scores must give one number for each UE")
        return scores

    def _tell_policy(self, transmissions: list[Transmission]) -> None:
        for transmission in transmissions:
            sent = 0 if transmission.failed else self.radio.rates[transmission.granted]
            self.policy.granted(self.view, transmission.ue, sent)
        if not transmissions:
            self.policy.granted(self.view, None, 0)

    def _take_reports(self, ues: slice, reports: Sequence[bytes]) -> None:
        """Each report is a big-endian unsigned integer for each of these UEs."""
        count, widths = ues.stop - ues.start, [QUEUE_FIELD_BITS[kind] // 8 for kind in self.reports]
        if [len(report) for report in reports] != [count * width for width in widths]:
            raise PeerError("malformed")
        for kind, report, width in zip(self.reports, reports, widths, strict=True):
            self.view.reports[kind][ues] = np.frombuffer(report, f">u{width}")

    def _policy_failure(self, error: BaseException) -> RunError:
        return RunError(f"the policy {self._policy_name} failed with {blame(error)}")


def _read_only(values: bytearray) -> Ints:
    """An array that follows these bytes."""
    return np.frombuffer(memoryview(values).toreadonly(), np.uint8)
