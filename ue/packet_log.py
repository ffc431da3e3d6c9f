"""A UE process's part of the packet log, which it sends up in numbered pieces.

A piece is kept until the base station has taken it, so that a broken connection loses none.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from protocol.codec import encode
from protocol.messages import MAX_FATES, Fate, FateName, Fates
from ue.queue import WritableQueue


class _QueueLog(NamedTuple):
    ue: int
    log: "PacketLog"

    def note_fate(self, arrival_slot: int, fragments: int, delay: int, fate: FateName) -> None:
        self.log.add(Fate(self.ue, arrival_slot, fragments, delay, fate))


class PacketLog:
    def __init__(self, queues: Sequence[WritableQueue]) -> None:
        self._queues = queues
        for ue, queue in enumerate(queues):
            queue.observers.append(_QueueLog(ue, self))
        self._open_piece: list[Fate] = []
        # The frames of the pieces from number `_taken` on, of which the first `_sent` are on their
        # way.
        self._frames: deque[bytes] = deque()
        self._taken = self._sent = 0

    def add(self, fate: Fate) -> None:
        self._open_piece.append(fate)
        if len(self._open_piece) == MAX_FATES:
            self.end_piece()

    def add_waiting(self, slots_done: int) -> None:
        """At the end of the run, each packet that still waits counts with its age."""
        for ue, queue in enumerate(self._queues):
            for slot, fragments in queue.whole_packets():
                self.add(Fate(ue, slot, fragments, slots_done - slot, "queued"))

    def end_piece(self) -> None:
        if self._open_piece:
            number = self._taken + len(self._frames)
            self._frames.append(encode(Fates(number=number, packets=self._open_piece)))
            self._open_piece = []

    def take_unsent(self) -> list[bytes]:
        sent, self._sent = self._sent, len(self._frames)
        return [self._frames[place] for place in range(sent, self._sent)]

    def note_taken(self, pieces: int) -> None:
        while self._taken < pieces and self._frames:
            self._frames.popleft()
            self._taken, self._sent = self._taken + 1, max(self._sent - 1, 0)

    def note_new_connection(self) -> None:
        self._sent = 0
