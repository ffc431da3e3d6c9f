"""Algorithm 2, without I/O: tell the states, gather the bids, schedule the best."""

import math
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from basestation.channels import Channels
from basestation.policies.base import SlotView
from basestation.policies.catalogue import POLICIES
from protocol.arrays import Floats, Ints
from protocol.errors import PeerError, RunError
from protocol.messages import REPORT_BITS
from protocol.plugins import USER_FAULTS, blame
from protocol.radio import Radio
from protocol.scenario import Samples, Scenario
from protocol.streams import Streams

_TIE_BATCH = 1_024
# For each bid, the table that translates it to 1 and every other to 0.
_MARK = [bytes(bid) + b"\1" + bytes(255 - bid) for bid in range(64)]


class Cell:
    """Each slot its owner calls `open`, then `take` for each process's bids, then `schedule`."""

    def __init__(self, setup: Scenario, traces: Mapping[str, Samples]) -> None:
        self.radio = Radio(setup.cell)
        self._channels = Channels(setup, self.radio, traces)
        self._name = setup.cell.policy
        kind = POLICIES.find(self._name)
        options = msgspec.convert(setup.cell.policy_options, kind.Options, strict=False)
        targets_ms = np.array(
            [group.delay_ms for ids, group in setup.numbered_groups() for _ in ids]
        )
        try:
            self._policy = kind.seeded(
                setup.seed, "policy", 0, self.radio, targets_ms / setup.cell.slot_ms, options
            )
        except USER_FAULTS as error:
            raise self._failure(error) from error
        self.reports = kind.reports
        self._margin_table = bytes(127 - top for top in self.radio.top_bids).ljust(256)
        self._margins = self._silence = self._open_states = bytes(setup.ues)
        # The latest slot that was decided, for the dashboard.
        self.last_states = self.last_bids = self._silence
        self.states, self.bids = bytearray(setup.ues), bytearray(setup.ues)
        self._view = SlotView(
            -1,
            np.frombuffer(memoryview(self.states).toreadonly(), np.uint8),
            np.frombuffer(memoryview(self.bids).toreadonly(), np.uint8),
            {report: np.zeros(setup.ues) for report in self.reports},
        )
        self._falling_bids = range(len(self.radio.rates) - 1, 0, -1)
        self._ties = Streams(setup.seed, "ties", range(1))
        self._tie_batch = -1
        self._tie_draws: list[float] = []

    def open(self, slot: int) -> bytes:
        """Lines 2 to 5: every UE's channel state in this slot."""
        states = self._open_states = self._channels.states(slot)
        self._view.slot = slot
        self.states[:], self.bids[:] = states, self._silence
        self._margins = states.translate(self._margin_table)
        for values in self._view.reports.values():
            values.fill(0)
        return states

    def take(self, ues: slice, bids: bytes, reports: Sequence[bytes]) -> None:
        """Lines 6 to 8: note some UEs' bids. A UE that is not heard from bids 0."""
        # A bid plus its margin stays below 128 just if it is within the peak power.
        sums = int.from_bytes(bids) + int.from_bytes(self._margins[ues])
        if not sums.to_bytes(len(bids)).isascii():
            raise PeerError("out_of_range")
        if reports or self.reports:
            self._take_reports(ues, reports)
        self.bids[ues] = bids

    def schedule(self) -> tuple[int, int]:
        """Lines 9 and 10: the winner and the index of its rate, or (-1, 0) for an idle slot."""
        view, policy = self._view, self._policy
        winner, bid = -1, 0
        self.last_states, self.last_bids = self._open_states, bytes(self.bids)
        try:
            # Line 9: the highest score wins, with ties at random. The paper's score is the bid.
            best = self._best_bidders(policy.scores(view))
            if ties := best.count(1):
                passed_over = int(self._tie(view.slot) * ties)
                winner = best.replace(b"\1", b"\0", passed_over).index(1)
                # Line 10: the winner may send, at no more than the rate that it bid.
                bid = int(policy.grant(view, winner))
                if not 0 <= bid <= self.bids[winner]:
                    raise ValueError(f"it granted index {bid} on a bid of {self.bids[winner]}")
            policy.granted(view, winner if bid else None, self.radio.rates[bid])
        except USER_FAULTS as error:
            raise self._failure(error) from error
        return (winner, bid) if bid else (-1, 0)

    def withdraw(self, ues: slice) -> None:
        """Forget the bids of UEs that can no longer be told of a grant."""
        self.bids[ues] = self._silence[ues]

    def _take_reports(self, ues: slice, reports: Sequence[bytes]) -> None:
        widths = [REPORT_BITS[kind] // 8 for kind in self.reports]
        if [len(report) for report in reports] != [(ues.stop - ues.start) * w for w in widths]:
            raise PeerError("malformed")
        for kind, report, width in zip(self.reports, reports, widths, strict=True):
            self._view.reports[kind][ues] = np.frombuffer(report, f">u{width}")

    def _best_bidders(self, scores: Floats | Ints) -> bytes:
        """A byte for each UE: 1 if it bid above 0 and no such UE has a higher score."""
        bids = self._view.bids
        if scores is bids:  # Python searches bytes several times faster than numpy does
            for top in self._falling_bids:
                if top in self.last_bids:
                    return self.last_bids.translate(_MARK[top])
            return self._silence
        if len(scores) != len(bids):
            raise ValueError("scores must give one number for each UE")
        bidding = bids != 0
        offers = np.where(bidding, scores, -np.inf)
        if math.isnan(highest := offers[offers.argmax()]):
            raise ValueError("a score is not a number")
        marks: bytes = ((offers == highest) & bidding).tobytes()
        return marks

    def _tie(self, slot: int) -> float:
        batch, place = divmod(slot, _TIE_BATCH)
        if batch != self._tie_batch:
            slots = np.arange(batch * _TIE_BATCH, (batch + 1) * _TIE_BATCH)
            self._tie_batch, self._tie_draws = batch, self._ties.grid(slots)[:, 0].tolist()
        return self._tie_draws[place]

    def _failure(self, error: BaseException) -> RunError:
        return RunError(f"the policy {self._name} failed with {blame(error)}")
