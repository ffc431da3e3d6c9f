"""What UEs tell apart from their bids: samples, and final reports."""

from basestation.peers.registry import Peer
from basestation.signalling.base import Signalling
from basestation.statistics.totals import Progress, Statistics
from protocol import messages as m
from protocol.errors import PeerError
from protocol.timing import ReportTiming


class Telemetry:
    def __init__(
        self, timing: ReportTiming, statistics: Statistics, signalling: Signalling
    ) -> None:
        self._statistics, self._signalling = statistics, signalling
        self._delay_slots = timing.delay_slots
        self._next_sample_slot = self._sample_slots = timing.sample_slots
        self._sampled: Progress | None = None

    def finished_sample(self, slot: int) -> Progress | None:
        """A UE takes its sample just before the slot that it is asked about. The base station keeps
        its own figures of that moment, and gives them once the answers are due."""
        asked_slot = self._signalling.asked_slot
        if asked_slot >= self._next_sample_slot:
            self._next_sample_slot = (asked_slot // self._sample_slots + 1) * self._sample_slots
            self._sampled = self._statistics.progress()
        if not (self._sampled and slot >= self._sampled.slots + self._delay_slots):
            return None
        progress, self._sampled = self._sampled, None
        return progress

    def take_sample(self, peer: Peer, sample: m.Sample) -> None:
        period = peer.asked_slot // self._sample_slots
        if len(sample.ues) != len(peer.ids) or period <= peer.sampled_period:
            raise PeerError("unexpected")
        self._take_warmup(peer.ues.start, sample)
        # It belongs to the oldest message that is unanswered, which may be periods before the last.
        oldest_slot = peer.asked[0][0] if peer.asked else peer.asked_slot
        peer.sampled_period = max(peer.sampled_period + 1, oldest_slot // self._sample_slots)
        self._statistics.reported.add_sample(peer.ues.start, sample.ues)

    def take_final(self, peer: Peer, final: m.Final, now: float) -> None:
        first = peer.ues.start + final.offset
        ids = set(range(first, first + len(final.ues)))
        if not ids or not ids <= peer.finals_owed:
            raise PeerError("unexpected")
        self._take_warmup(first, final)
        self._statistics.reported.add_final(first, final.ues)
        peer.finals_owed -= ids
        peer.asked_at = now if peer.finals_owed else None

    def _take_warmup(self, first: int, message: m.Sample | m.Final) -> None:
        if len(message.warmup or ()) != (len(message.ues) if self._statistics.after_warmup else 0):
            raise PeerError("malformed")
        if message.warmup:
            self._statistics.reported.add_warmup(first, message.warmup)
