"""What the base station asks the UE processes on behalf of a watcher.

No policy can read the answers. Like the watcher's own messages, they are no part of the overhead.
"""

from typing import NamedTuple

import numpy as np

from basestation.cell import Cell, Decision
from basestation.peers.outbox import Outbox
from basestation.peers.registry import Peer, Registry
from protocol import messages as m
from protocol.arrays import Floats
from protocol.errors import PeerError

# An answer costs its process time. The next is asked for after this many times its round trip.
_ROUND_TRIPS = 20
# One that does not come is asked for again after this time.
_RETRY_S = 2.0
_MAX_DETAILS = 32
# A poll is outdated if no watcher has wanted another for this long.
_UNWATCHED_S = 5.0


class Details:
    """Those of single UEs, whose pages are open."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        # By UE id: the latest details, and when each was asked for that is still to come.
        self.latest: dict[int, m.Detail] = {}
        self._asked_at: dict[int, float] = {}
        self._next_at = 0.0

    def ask(self, peer: Peer, ue: int, now: float, is_urgent: bool) -> None:
        """Unless the latest one still holds, or it is too soon for another."""
        known = self.latest.get(ue)
        if not peer.route or peer.end_slot is not None or "inspect" not in peer.features:
            return
        if known and (known.slot == peer.asked_slot or not (is_urgent or now >= self._next_at)):
            return
        if ue not in self._asked_at or now - self._asked_at[ue] > _RETRY_S:
            self._asked_at[ue] = now
            self._outbox.add_uncounted(peer.route, m.Inspect(ue=ue - peer.ues.start))

    def take(self, peer: Peer, detail: m.Detail, now: float) -> None:
        ue = peer.ues.start + detail.ue
        if ue not in peer.ids or ue not in self._asked_at:
            raise PeerError("unexpected")
        self._next_at = now + _ROUND_TRIPS * (now - self._asked_at.pop(ue))
        if ue not in self.latest and len(self.latest) >= _MAX_DETAILS:
            del self.latest[next(iter(self.latest))]
        self.latest[ue] = detail


class Polled(NamedTuple):
    """The queues and multipliers with which the UEs bid in one slot. They are NaN if unknown."""

    slot: int
    queues: Floats
    multipliers: Floats
    # Those that the cell held when the last answer came, since it may run far on before a snapshot.
    decisions: tuple[Decision, ...] = ()


class Polls:
    """All processes are asked at once, so that each answers just after its bid in one slot."""

    def __init__(self, cell: Cell, registry: Registry, outbox: Outbox) -> None:
        self._cell, self._registry, self._outbox = cell, registry, outbox
        self._finished: Polled | None = None
        self._open = self._unanswered_poll(-1)
        self._awaited: set[Peer] = set()
        self._asked_at = self._wanted_at = self._next_at = 0.0

    def _unanswered_poll(self, slot: int) -> Polled:
        queues, multipliers = np.full((2, len(self._cell.view.bids)), np.nan)
        return Polled(slot, queues, multipliers)

    def latest(self, now: float) -> Polled | None:
        is_current = self._finished and self._finished.slot == self._cell.view.slot
        return self._finished if is_current or now - self._wanted_at < _UNWATCHED_S else None

    def ask(self, now: float, is_urgent: bool) -> None:
        """Unless the latest poll still holds, or it is too soon for another."""
        slot, self._finished, self._wanted_at = self._cell.view.slot, self.latest(now), now
        if self._awaited:
            if now - self._asked_at < _RETRY_S:
                return
            self._finished = None  # a process is silent, and the auction must go on being shown
        if self._finished and (
            self._finished.slot == slot or not (is_urgent or now >= self._next_at)
        ):
            return
        peers = (peer for peer in self._registry.active if peer.asked_slot == slot)
        self._awaited = {peer for peer in peers if "poll" in peer.features}
        self._open, self._asked_at = self._unanswered_poll(slot), now
        for peer in self._awaited:
            self._outbox.add_uncounted(peer.route, m.Poll())
        if not self._awaited:
            self._finished = None

    def take(self, peer: Peer, answer: m.Queues, now: float) -> None:
        if not len(answer.queues) == len(answer.multipliers) == len(peer.ids):
            raise PeerError("malformed")
        if peer not in self._awaited or answer.slot not in (-1, self._open.slot):
            return  # it answers a poll that was given up
        if answer.slot >= 0:
            self._open.queues[peer.ues] = answer.queues
            self._open.multipliers[peer.ues] = answer.multipliers
        self._awaited.remove(peer)
        if not self._awaited:
            self._finished = self._open._replace(decisions=tuple(self._cell.decisions))
            self._next_at = now + _ROUND_TRIPS * (now - self._asked_at)
