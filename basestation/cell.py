"""Algorithm 2, without I/O: tell the states, gather the bids, schedule the best.

The paper's cell has one sub-band, in which no transmission fails, and it scores a UE by its bid.
States and bids are indices into the radio's gains and rates, and are held as a byte for each UE.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from basestation.channel.channels import Channels
from basestation.policies.base import Policy, SlotView
from basestation.policies.catalogue import POLICIES
from basestation.power import TransmitPower
from basestation.targets import PresentTargets
from protocol.arrays import Bools, Floats, Ints
from protocol.bits import any_above, places_of_highest
from protocol.errors import PeerError, RunError
from protocol.plugins import USER_FAULTS, blame
from protocol.radio import Radio
from protocol.scenario import Samples, Scenario
from protocol.schemes import QUEUE_FIELD_BITS, QueueField
from protocol.streams import Draws

_KEPT_DECISIONS = 48


class Transmission(Struct, frozen=True, gc=False):
    ue: int
    granted: int  # the bid, or a lower one
    state: int
    subband: int
    failed: bool
    true_gain: float


class Decision(Struct, frozen=True, gc=False):
    """A slot that has been scheduled. It has no transmission if it is idle."""

    slot: int
    states: bytes
    bids: bytes
    transmissions: tuple[Transmission, ...]


class Cell:
    """Each slot its owner calls `open`, then `take` for each process's bids, then `schedule`."""

    def __init__(self, setup: Scenario, traces: Mapping[str, Samples]) -> None:
        self.settings, self.radio = setup.cell, Radio(setup.cell)
        self._policy_name = setup.cell.policy_name
        kind = POLICIES.find(self._policy_name)
        options = msgspec.convert(setup.cell.policy_options, kind.Options, strict=False)
        self.targets = PresentTargets(setup)
        try:
            self.policy = kind.seeded(
                setup.seed, "policy", 0, self.radio, self.targets.delay_slots, options
            )
        except USER_FAULTS as error:
            raise self._policy_failure(error) from error
        self.power = TransmitPower(setup, self.radio, self.policy.sends_at_peak)
        self.reports = kind.reports
        self._report_types = [np.dtype(f">u{QUEUE_FIELD_BITS[each] // 8}") for each in self.reports]
        # Most policies leave these two methods as they are, which saves calling them.
        self._has_grant = kind.grant != Policy.grant
        self._has_granted = kind.granted != Policy.granted
        # What a UE sends beside each bid. Another scheme's reports hold all that a policy may read.
        asked = () if setup.cell.scheme.has_reports else kind.reports
        self.queue_field_bits = sum(QUEUE_FIELD_BITS[field] for field in asked)
        self._subbands, self._rate_count = setup.cell.subbands, len(self.radio.rates)
        self._channels = Channels(setup, self.radio, traces)
        self._untold_joins: list[int] = []  # the policy is told before it next schedules
        self._tie_draws = Draws(setup.seed, "ties")

        # The open slot. The policy sees the same states and bids, as arrays.
        self._batch, self._row = self._channels.batch_from(0), 0  # its place among those drawn
        self._states, self._bids, self._peak_bids = (
            memoryview(bytearray(setup.ues)) for _ in range(3)
        )
        self._no_bids = bytes(setup.ues)
        reports: dict[QueueField, Floats] = {report: np.zeros(setup.ues) for report in self.reports}
        self.view = SlotView(-1, _read_only(self._states), _read_only(self._bids), reports)
        self.view.peak_bids = _read_only(self._peak_bids)
        self.view.present = np.zeros(setup.ues, bool)
        self.view.budget_slots = self.targets.budget_slots
        # Those of the latest slots. One that is idle stands in for the slot before the first.
        self.decisions = deque([Decision(-1, self._no_bids, self._no_bids, ())], _KEPT_DECISIONS)

    def change(self, setup: Scenario, traces: Mapping[str, Samples]) -> None:
        """The scenario may differ from the one before only in slots that have not been opened."""
        self._channels = Channels(setup, self.radio, traces)
        self._batch, self._row = self._channels.batch_from(max(self.view.slot, 0)), 0
        self.targets.plan(setup, self.view.slot + 1)

    def note_moves(self, is_present: Bools, joined: Ints) -> None:
        self.view.present[:] = is_present
        self._untold_joins += joined.tolist()

    def open(self, slot: int) -> bytes:
        """Lines 2 to 5: every UE's channel state in this slot."""
        self.view.slot = slot
        self.targets.advance(slot)
        if slot >= self._batch.slots.stop:
            self._batch = self._channels.batch_from(slot)
        self._row = row = slot - self._batch.slots.start
        self._states[:] = states = self._batch.states[row]
        self._peak_bids[:] = self._batch.peak_bids[row]
        self._bids[:] = self._no_bids  # a UE that is not heard from bids 0
        for field in self.reports:
            self.view.reports[field].fill(0)
        return states

    def take(self, ues: slice, bids: bytes, reports: Sequence[bytes]) -> None:
        """Lines 6 to 8: note some UEs' bids. None may be above what the peak power allows."""
        if any_above(bids, self._batch.peak_bids[self._row][ues]):
            bids = self._within_caps(ues, bids)
        if reports or self.reports:
            self._take_reports(ues, reports)
        self._bids[ues] = bids

    def _within_caps(self, ues: slice, bids: bytes) -> bytes:
        """A UE is not told of its group's cap or of an outage, so it may bid above those."""
        if any_above(bids, self.radio.peak_bids(self._batch.states[self._row][ues])):
            raise PeerError("out_of_range")
        return bytes(map(min, bids, self._batch.peak_bids[self._row][ues]))

    def bid_for_all(self, bids: bytes) -> None:
        """In place of `take`, for bids that the base station has itself made."""
        self._bids[:] = bids

    @property
    def ues_by_subband(self) -> list[Ints]:
        """The UEs that may win each sub-band of the open slot."""
        return self._batch.eligible[self._row]

    def withdraw(self, ues: slice) -> None:
        """Forget the bids of UEs that can no longer be told of a grant."""
        self._bids[ues] = self._no_bids[ues]

    def schedule(self) -> Decision:
        """Lines 9 and 10, once in each sub-band."""
        view, bids, transmissions = self.view, self._bids.tobytes(), []
        try:
            while self._untold_joins:
                self.policy.joined(self._untold_joins.pop())
            scores = self.policy.scores(view)  # under the paper's policy, these are the bids
            for subband, ues in enumerate(self._batch.eligible[self._row]):
                # Line 9: the highest score wins, with ties at random.
                if scores is view.bids and self._subbands == 1:
                    tied = places_of_highest(bids, self._rate_count)
                else:
                    tied = self._best_bidders(np.asarray(scores), ues)
                if len(tied) > 1:
                    draw = self._tie_draws.uniform(view.slot * self._subbands + subband)
                    tied = [tied[int(draw * len(tied))]]
                if tied and (transmission := self._transmission(tied[0], subband)):
                    transmissions.append(transmission)
            for each in transmissions if self._has_granted else ():
                sent = 0 if each.failed else self.radio.rates[each.granted]
                self.policy.granted(view, each.ue, sent)
            if not transmissions:
                self.policy.granted(view, None, 0)
        except USER_FAULTS as error:
            raise self._policy_failure(error) from error
        decision = Decision(view.slot, self._batch.states[self._row], bids, tuple(transmissions))
        self.decisions.append(decision)
        return decision

    def _best_bidders(self, scores: NDArray[Any], ues: Ints) -> list[int]:
        """Of these UEs, those with the highest score among all that bid above 0."""
        if scores.shape != self.view.bids.shape:
            raise ValueError("scores must give one number for each UE")
        bidders = ues[self.view.bids[ues].nonzero()]
        if not len(offers := scores[bidders]):
            return []
        # `max` is slower on a few values.
        if not (tied := list(bidders[offers == offers[offers.argmax()]].tolist())):
            raise ValueError("a score is not a number")
        return tied

    def _transmission(self, winner: int, subband: int) -> Transmission | None:
        """Line 10: the winner sends at the rate that it bid, unless the policy grants it less.

        A grant of 0 leaves the sub-band idle.
        """
        bid = self._bids[winner]
        granted = int(self.policy.grant(self.view, winner)) if self._has_grant else bid
        if not 0 <= granted <= bid:
            raise ValueError(f"it granted index {granted} on a bid of {bid}")
        if not granted:
            return None
        batch, row = self._batch, self._row
        failed, gain = batch.would_fail.item(row, winner), batch.true_gains.item(row, winner)
        return Transmission(winner, granted, self._states[winner], subband, failed, gain)

    def _take_reports(self, ues: slice, reports: Sequence[bytes]) -> None:
        """Each report is a big-endian unsigned integer for each of these UEs."""
        count, types = ues.stop - ues.start, self._report_types
        if [*map(len, reports)] != [count * each.itemsize for each in types]:
            raise PeerError("malformed")
        for kind, report, each in zip(self.reports, reports, types, strict=True):
            self.view.reports[kind][ues] = np.frombuffer(report, each)

    def _policy_failure(self, error: BaseException) -> RunError:
        return RunError(f"the policy {self._policy_name} failed with {blame(error)}")


def _read_only(values: memoryview) -> Ints:
    """An array that follows these bytes."""
    return np.frombuffer(values.toreadonly(), np.uint8)
