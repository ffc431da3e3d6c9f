"""What UEs tell apart from their bids: samples, final reports, and details for a dashboard."""

from basestation.peers.outbox import Outbox
from basestation.peers.registry import Peer
from basestation.signalling.base import Signalling
from basestation.statistics.totals import Progress, Statistics
from protocol import messages as m
from protocol.errors import PeerError
from protocol.timing import ReportTiming

# A detail costs its process time. The next is asked for after this many times its round trip.
_DETAIL_ROUND_TRIPS = 20
# One that does not come is asked for again after this time.
_DETAIL_RETRY_S = 2.0
_MAX_DETAILS = 32


class Telemetry:
    def __init__(
        self, timing: ReportTiming, statistics: Statistics, signalling: Signalling, outbox: Outbox
    ) -> None:
        self._statistics, self._signalling, self._outbox = statistics, signalling, outbox
        self._delay_slots = timing.delay_slots
        self._next_sample_slot = self._sample_slots = timing.sample_slots
        self._sampled: Progress | None = None
        # By UE id: the latest details, and when each was asked for that is still to come.
        self.details: dict[int, m.Detail] = {}
        self._asked_at: dict[int, float] = {}
        self._next_detail_at = 0.0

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

    def ask_for_detail(self, peer: Peer, ue: int, now: float, is_urgent: bool) -> None:
        """Unless the latest one still holds, or it is too soon for another."""
        known = self.details.get(ue)
        if not peer.route or peer.end_slot is not None or "inspect" not in peer.features:
            return
        if known and (
            known.slot == peer.asked_slot or not (is_urgent or now >= self._next_detail_at)
        ):
            return
        if ue not in self._asked_at or now - self._asked_at[ue] > _DETAIL_RETRY_S:
            self._asked_at[ue] = now
            self._outbox.add_control(peer.route, m.Inspect(ue=ue - peer.ues.start))

    def take_detail(self, peer: Peer, detail: m.Detail, now: float) -> None:
        ue = peer.ues.start + detail.ue
        if ue not in peer.ids or ue not in self._asked_at:
            raise PeerError("unexpected")
        round_trip_s = now - self._asked_at.pop(ue)
        self._next_detail_at = now + _DETAIL_ROUND_TRIPS * round_trip_s
        if ue not in self.details and len(self.details) >= _MAX_DETAILS:
            del self.details[next(iter(self.details))]
        self.details[ue] = detail
