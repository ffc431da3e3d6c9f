"""Who holds which seats. A seat is a UE id; a peer is a process with a run of seats."""

from dataclasses import dataclass, field

from protocol.bits import Packing
from protocol.messages import Hello
from protocol.scenario import CellSettings
from protocol.text import id_ranges


@dataclass(slots=True, eq=False)
class Peer:
    token: bytes
    seats: slice
    states: Packing
    bids: Packing
    # Its seat, if it has only one.
    lone_seat: int | None
    # Its connection, which is empty while it is lost.
    route: bytes = b""
    # What its next slot message brings, and the latest grant with its slot.
    grant: int | None = None
    last_grant: tuple[int, int] | None = None
    asked_slot: int = -1
    answered_slot: int = -1
    # Since when it has owed an answer.
    asked_at: float | None = None
    # The period of its latest sample, and the seats whose final report is missing.
    sampled_period: int = 0
    unreported: set[int] = field(default_factory=set)

    @property
    def ids(self) -> range:
        return range(self.seats.start, self.seats.stop)

    @property
    def name(self) -> str:
        return f"UE {id_ranges(self.ids)}"


class SeatError(Exception):
    """No seat can be given. `for_now` if one may come free when its holder is found lost."""

    def __init__(self, reason: str, for_now: bool = False) -> None:
        super().__init__(reason)
        self.for_now = for_now


_NEW, _HELD, _LOST = b"n", b"h", b"l"


class Roster:
    def __init__(self, ues: int, cell: CellSettings) -> None:
        self._cell = cell
        self._seats = bytearray(_NEW * ues)
        self._by_token: dict[bytes, Peer] = {}
        # The peers that are not lost, by connection.
        self.live: dict[bytes, Peer] = {}

    @property
    def seated(self) -> int:
        return self._seats.count(_HELD)

    def is_seated(self, ue: int) -> bool:
        return self._seats[ue] == _HELD[0]

    def empty_seats(self) -> list[int]:
        return [ue for ue in range(len(self._seats)) if not self.is_seated(ue)]

    def known(self, token: bytes) -> Peer | None:
        return self._by_token.get(token)

    def admit(self, hello: Hello) -> tuple[Peer, list[Peer]]:
        """Seat a new process. Also gives the lost peers whose seats it takes over."""
        first = self._first_seat(hello)
        seats = slice(first, first + hello.count)
        displaced = []
        if _LOST in self._seats[seats]:
            peers = self._by_token.values()
            displaced = [p for p in peers if p.seats.start < seats.stop and first < p.seats.stop]
        for old in displaced:
            del self._by_token[old.token]
        peer = self._by_token[hello.token] = Peer(
            hello.token,
            seats,
            Packing(hello.count, len(self._cell.states_db)),
            Packing(hello.count, len(self._cell.rates)),
            first if hello.count == 1 else None,
        )
        return peer, displaced

    def _first_seat(self, hello: Hello) -> int:
        ues, count, first = len(self._seats), hello.count, hello.first_id
        if (first or 0) + count > ues:
            raise SeatError(f"this cell has only the seats 0-{ues - 1}; lower --id or --count")
        if first is not None:
            if taken := [ue for ue in range(first, first + count) if self.is_seated(ue)]:
                raise SeatError(
                    f"seat {id_ranges(taken)} is taken; choose another --id, or leave it out", True
                )
            return first
        # A seat never held comes first, since a lost UE may yet return to its own.
        for seats in (self._seats, self._seats.replace(_LOST, _NEW)):
            if (found := seats.find(_NEW * count)) >= 0:
                return found
        if self.seated == ues:
            raise SeatError(f"the cell is full: all {ues} seats are taken; start fewer UEs", True)
        raise SeatError(f"there are no {count} free seats in a row; lower --count", True)

    def connect(self, peer: Peer, route: bytes) -> None:
        if peer.route:
            del self.live[peer.route]
        peer.route, self.live[route] = route, peer
        self._seats[peer.seats] = _HELD * len(peer.ids)

    def disconnect(self, peer: Peer) -> None:
        del self.live[peer.route]
        peer.route, peer.asked_at = b"", None
        self._seats[peer.seats] = _LOST * len(peer.ids)
