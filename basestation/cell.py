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

# The winner, the index of its rate, its sub-band, and 1 if the transmission failed.
Transmission = tuple[int, int, int, int]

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
            self.policy = kind.seeded(
                setup.seed, "policy", 0, self.radio, targets_ms / setup.cell.slot_ms, options
            )
        except USER_FAULTS as error:
            raise self._failure(error) from error
        self.reports = kind.reports
        self._margin_table = bytes(127 - top for top in self.radio.top_bids).ljust(256)
        self._margins = self._silence = self._open_states = bytes(setup.ues)
        # The latest slot that was decided, for the dashboard.
        self.last_states = self.last_bids = self._silence
        self.last_transmissions: list[Transmission] = []
        self._subbands = setup.cell.subbands
        self.states, self.bids = bytearray(setup.ues), bytearray(setup.ues)
        self.view = SlotView(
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
        self.view.slot = slot
        self.states[:], self.bids[:] = states, self._silence
        self._margins = states.translate(self._margin_table)
        for values in self.view.reports.values():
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

    def schedule(self) -> list[Transmission]:
        """Lines 9 and 10, in each sub-band. The paper's cell has one."""
        view, policy = self.view, self.policy
        self.last_states, self.last_bids = self._open_states, bytes(self.bids)
        sending = self.last_transmissions = []
        try:
            scores = policy.scores(view)
            for band, bids in enumerate(self._channels.by_subband(self.last_bids)):
                # Line 9: the highest score wins, with ties at random. The paper's score is the bid.
                best = self._best_bidders(scores, bids)
                if ties := best.count(1):
                    passed_over = int(self._tie(view.slot * self._subbands + band) * ties)
                    winner = best.replace(b"\1", b"\0", passed_over).index(1)
                    # Line 10: the winner may send, at no more than the rate that it bid.
                    bid = int(policy.grant(view, winner))
                    if not 0 <= bid <= bids[winner]:
                        raise ValueError(f"it granted index {bid} on a bid of {bids[winner]}")
                    if bid:
                        sending.append((winner, bid, band, self._channels.fails(winner)))
            for winner, bid, _, failed in sending:
                policy.granted(view, winner, 0 if failed else self.radio.rates[bid])
            if not sending:
                policy.granted(view, None, 0)
        except USER_FAULTS as error:
            raise self._failure(error) from error
        return sending

    def withdraw(self, ues: slice) -> None:
        """Forget the bids of UEs that can no longer be told of a grant."""
        self.bids[ues] = self._silence[ues]

    def _take_reports(self, ues: slice, reports: Sequence[bytes]) -> None:
        widths = [REPORT_BITS[kind] // 8 for kind in self.reports]
        if [len(report) for report in reports] != [(ues.stop - ues.start) * w for w in widths]:
            raise PeerError("malformed")
        for kind, report, width in zip(self.reports, reports, widths, strict=True):
            self.view.reports[kind][ues] = np.frombuffer(report, f">u{width}")

    def _best_bidders(self, scores: Floats | Ints, bids: bytes) -> bytes:
        """A byte for each UE: 1 if it bid above 0 and no such UE has a higher score."""
        if scores is self.view.bids:  # Python searches bytes several times faster than numpy does
            for top in self._falling_bids:
                if top in bids:
                    return bids.translate(_MARK[top])
            return self._silence
        if len(scores) != len(bids):
            raise ValueError("scores must give one number for each UE")
        bidding = np.frombuffer(bids, np.uint8) != 0
        offers = np.where(bidding, scores, -np.inf)
        if math.isnan(highest := offers[offers.argmax()]):
            raise ValueError("a score is not a number")
        marks: bytes = ((offers == highest) & bidding).tobytes()
        return marks

    def _tie(self, number: int) -> float:
        batch, place = divmod(number, _TIE_BATCH)
        if batch != self._tie_batch:
            numbers = np.arange(batch * _TIE_BATCH, (batch + 1) * _TIE_BATCH)
            self._tie_batch, self._tie_draws = batch, self._ties.grid(numbers)[:, 0].tolist()
        return self._tie_draws[place]

    def _failure(self, error: BaseException) -> RunError:
        return RunError(f"the policy {self._name} failed with {blame(error)}")
