"""Which process holds which UE ids. A peer is a UE process, and its ids are consecutive."""

from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from basestation.statistics.process import Faults, ProcessLog
from protocol.arrays import Bools
from protocol.messages import Hello, Present
from protocol.scenario import NEVER, Scenario
from protocol.text import id_ranges

# A process that is further behind than this many messages is timed on the latest of them.
_MAX_TIMED = 4_096


@dataclass(slots=True, eq=False)
class Peer:
    token: bytes
    ues: slice
    log: ProcessLog
    features: frozenset[str]
    # Its connection, which is empty while it is lost.
    route: bytes = b""
    # The slot and the time of its latest loss.
    lost_slot: int = 0
    lost_at: float = 0.0
    # The slot of the latest message that it was sent, and since when it has owed an answer.
    asked_slot: int = -1
    answered_slot: int = -1
    asked_at: float | None = None
    # The slot and the time of each question on its present connection that is unanswered.
    asked: deque[tuple[int, float]] = field(default_factory=lambda: deque(maxlen=_MAX_TIMED))
    # The period of its latest sample, and the UEs whose final report is missing.
    sampled_period: int = 0
    finals_owed: set[int] = field(default_factory=set)
    logged_pieces: int = 0  # of the packet log
    # Whether its first slot has come, and the slot before which it is told to stop.
    has_begun: bool = False
    end_slot: int | None = None
    # Which of its UEs are present, from its latest answer on. Without any, all of them are.
    rosters: list[Present] = field(default_factory=list)

    def add_roster(self, roster: Present) -> None:
        self.rosters.append(roster)
        while self.rosters[1:] and self.rosters[1].slot <= self.answered_slot:
            del self.rosters[0]

    def present_in(self, slot: int) -> Sequence[int]:
        """Its UEs that are in the cell, counted from 0, in a slot after its latest answer."""
        rosters = (each.ues for each in reversed(self.rosters) if each.slot <= slot)
        return next(rosters, range(len(self.ids)))

    @property
    def ids(self) -> range:
        return range(self.ues.start, self.ues.stop)

    @property
    def name(self) -> str:
        return f"UE {id_ranges(self.ids)}"


class AttachError(Exception):
    """No id can be given. `for_now` if one may come free when its holder is found lost."""

    def __init__(self, reason: str, for_now: bool = False) -> None:
        super().__init__(reason)
        self.for_now = for_now


_NEW, _ATTACHED, _LOST, _LEAVING = b"n", b"h", b"l", b"g"
# The summary lists so many of the processes that have left, or are lost for good.
_MAX_REPLACED = 1_000


class Registry:
    def __init__(self, setup: Scenario) -> None:
        self._live_ids = setup.live_ids
        self._status = bytearray(_NEW * setup.ues)
        self.by_token: dict[bytes, Peer] = {}
        self._replaced_logs: deque[ProcessLog] = deque(maxlen=_MAX_REPLACED)
        # The peers that are not lost, by connection.
        self.live: dict[bytes, Peer] = {}
        self.attached = 0  # their UEs, but for those that are leaving
        # Those of them that are told of slots, in order.
        self.active: dict[Peer, None] = {}
        # By UE id, the peer that holds it or held it last.
        self.holders: dict[int, Peer] = {}

    def is_attached(self, ue: int) -> bool:
        return self._status[ue] == _ATTACHED[0]

    def is_held(self, ue: int) -> bool:
        """Whether its holder is live, or may still return."""
        return ue in self.holders and self.holders[ue].token in self.by_token

    @property
    def are_attached(self) -> Bools:
        are_attached: Bools = np.frombuffer(self._status, np.uint8) == _ATTACHED[0]
        return are_attached

    @property
    def peers(self) -> list[Peer]:
        """Those that are live, and those that are lost and may still return."""
        return list(self.by_token.values())

    @property
    def logs(self) -> list[ProcessLog]:
        """Of the processes so far, by their first UE id."""
        logs = [*self._replaced_logs, *(peer.log for peer in self.by_token.values())]
        return sorted(logs, key=lambda log: log.ids.start)

    def lost_holders(self, ids: range) -> list[Peer]:
        """The lost peers that hold any of these ids, and may still return."""
        holders = (self.holders[ue] for ue in ids if self.is_held(ue))
        return [peer for peer in dict.fromkeys(holders) if not peer.route]

    def admit(self, hello: Hello, first: int, host: str, slot: int) -> Peer:
        """Register a new process, for ids that no other holds."""
        ues, ids = slice(first, first + hello.count), range(first, first + hello.count)
        for log in self._replaced_logs:
            log.end_outage(ids, slot)
        same = [log for log in self._replaced_logs if (log.host, log.ids.start) == (host, first)]
        earlier = same[-1].all_faults(slot) if same else Faults()
        log = ProcessLog(host, ids, earlier)
        peer = self.by_token[hello.token] = Peer(hello.token, ues, log, hello.known_features())
        self.holders.update(dict.fromkeys(peer.ids, peer))
        return peer

    def first_id(self, hello: Hello) -> int:
        ues, count, first = len(self._status), hello.count, hello.first_id
        if (first or 0) + count > ues:
            raise AttachError(f"this cell has only the UE ids 0-{ues - 1}; lower --id or --count")
        if first is not None:
            ids, is_taken = range(first, first + count), _ATTACHED + _LEAVING
            if taken := [ue for ue in ids if self._status[ue] in is_taken]:
                raise AttachError(
                    f"UE id {id_ranges(taken)} is taken; choose another --id, or leave it out", True
                )
            if (live := self._live_among(first, count)) != hello.live:
                raise AttachError(
                    f"{live} of the UEs that it asks for are live, and it has {hello.live} TUN "
                    "devices; give --tun for each live UE and no other, or leave --id out"
                )
            return first
        # A free id comes first, since a lost UE may yet return to its own.
        for status in (self._status, self._status.replace(_LOST, _NEW)):
            found = -1
            while (found := status.find(_NEW * count, found + 1)) >= 0:
                if self._live_among(found, count) == hello.live:
                    return found
        if not (_NEW in self._status or _LOST in self._status):
            raise AttachError(
                f"the cell is full: all {ues} UE ids are taken; start fewer UEs", True
            )
        if hello.live or _NEW * count in status:
            raise AttachError(
                f"it has {hello.live} TUN devices, which fits no free UE ids: the live ones are "
                f"{id_ranges(self._live_ids) or 'none'}; give --tun to both ends, or to neither",
                True,
            )
        raise AttachError(f"there are no {count} free UE ids in a row; lower --count", True)

    def _live_among(self, first: int, count: int) -> int:
        return bisect_left(self._live_ids, first + count) - bisect_left(self._live_ids, first)

    def connect(self, peer: Peer, route: bytes) -> None:
        if peer.route:
            del self.live[peer.route]
        peer.route, self.live[route] = route, peer
        self._set_status(peer, _ATTACHED)

    def disconnect(self, peer: Peer) -> None:
        del self.live[peer.route]
        peer.route, peer.asked_at = b"", None
        self._set_status(peer, _LOST)

    def see_off(self, peer: Peer) -> None:
        """It is told of no further slot, and keeps its ids until it is removed."""
        self._set_status(peer, _LEAVING)

    def remove(self, peer: Peer) -> None:
        """It has left, or is lost for good, and its ids are free."""
        self.live.pop(peer.route, None)
        del self.by_token[peer.token]
        self._replaced_logs.append(peer.log)
        peer.route = b""
        self._set_status(peer, _NEW)

    def _set_status(self, peer: Peer, status: bytes) -> None:
        self._status[peer.ues] = status * len(peer.ids)
        self.attached = self._status.count(_ATTACHED)
        self.renew(peer)

    def renew(self, peer: Peer) -> None:
        """Find whether the peer is active, after a change to it."""
        self.active.pop(peer, None)
        is_here = peer.has_begun and peer.route and self.is_attached(peer.ues.start)
        if is_here and peer.present_in(NEVER):
            self.active[peer] = None
