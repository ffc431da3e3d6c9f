"""The short cut of a process that hosts one UE.

Such a process wakes with cold caches in every slot, and each line that it runs then costs ten
times its usual time. Between two lessons its bid is only a table look-up on its queue length. So
a cruise answers those slots with the table and one counter, and the device books them afterwards,
all at once. Any frame but the next slot's ends the cruise, and takes the full path.
"""

from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

from msgpack import unpackb

from protocol.bits import Packing

_LONGEST_FRAME = 16


class Stretch(NamedTuple):
    """What a lone UE needs for the slots after `slot`, as long as it learns nothing."""

    slot: int
    bid: int
    queue: int
    arrivals: list[int]  # fragments, for each slot of the stretch
    thresholds: list[list[int]]  # [state, k]
    rates: tuple[int, ...]


class Cruise:
    __slots__ = (
        "_arrivals", "_bids", "_encode", "_queue", "_rates", "_rows", "bid", "grants",
        "last_answer", "last_slot", "slot", "states",
    )  # fmt: skip

    def __init__(
        self,
        stretch: Stretch,
        states: Packing,
        bids: Packing,
        encode: Callable[[tuple[object, ...]], bytes],
    ) -> None:
        self.slot, self.bid, self._queue, arrivals, thresholds, self._rates = stretch
        self.last_slot = self.slot + len(arrivals)
        self._arrivals, self._encode = arrivals[::-1], encode
        self._rows = {states.pack(bytes([n])): (n, row) for n, row in enumerate(thresholds)}
        self._bids = [bids.pack(bytes([bid])) for bid in range(len(self._rates))]
        # What the device has yet to book: each slot's state, and each grant after its slot.
        self.states = bytearray()
        self.grants: list[tuple[int, int]] = []
        self.last_answer = b""

    def answer(self, frame: bytes) -> bytes | None:
        """None, with nothing changed, unless this is a sound message for the next slot."""
        if len(frame) > _LONGEST_FRAME or frame[:1] != b"\x93":  # a msgpack array of three
            return None
        try:
            slot, grant, packed = unpackb(frame)
            state, row = self._rows[packed]
        except Exception:  # the full path will name what is wrong with it
            return None
        if type(slot) is not int or slot != self.slot + 1 or not self._arrivals:
            return None
        if grant is not None:
            if type(grant) is not int or not 0 < grant <= self.bid:
                return None
            self.grants.append((self.slot, grant))
            self._queue -= self._rates[grant]
        self._queue += self._arrivals.pop()
        self.slot, self.bid = slot, bisect_right(row, self._queue)
        self.states.append(state)
        self.last_answer = self._encode((slot, self._bids[self.bid]))
        return self.last_answer
