"""The short cut of a process that hosts one UE.

Such a process wakes with cold caches in every slot, and each line that it runs costs several
times its usual time. Between two lessons its bid is only a table look-up on its queue length. So
a cruise answers those slots in one tight loop, and the device books them afterwards, all at once.
Any frame but the next slot's ends the cruise, and takes the full path.
"""

from bisect import bisect_right
from collections.abc import Callable
from typing import NamedTuple

from protocol.bits import lone_bytes
from protocol.codec import lone_heads, slot_encoder


class Stretch(NamedTuple):
    """What a lone UE needs for the slots after `slot`, as long as it learns nothing."""

    slot: int
    bid: int
    queue: int
    arrivals: list[int]  # fragments, for each slot of the stretch
    thresholds: list[list[int]]  # [state, k]
    rates: tuple[int, ...]


class Logbook(NamedTuple):
    """For the device to book: each slot's state, each grant after its slot, and the open bid."""

    states: bytes
    grants: list[tuple[int, int]]
    bid: int


def cruise(
    stretch: Stretch,
    receive: Callable[[], bytes],
    send: Callable[[bytes], object],
    silence: type[Exception],
) -> tuple[Logbook, bytes | None]:
    """Also gives the frame that it could not answer. A socket that times out raises `silence`."""
    slot, bid, queue, arrivals, thresholds, rates = stretch
    known = {byte: (n, thresholds[n]) for n, (byte,) in enumerate(lone_bytes(len(thresholds)))}
    packed = lone_bytes(len(rates))
    heads = list(map(lone_heads, map(slot_encoder(), range(slot + 1, slot + 1 + len(arrivals)))))
    states, grants, unanswered = bytearray(), [], None
    try:
        for (down, up), fragments in zip(heads, arrivals, strict=True):
            frame = receive()
            if frame[:-1] != down or frame[-1] not in known:
                # A grant is a small number in the place of the nil.
                granted = frame[:-4] + b"\xc0" + frame[-3:-1] == down and 0 < frame[-4] <= bid
                if not (granted and frame[-1] in known):
                    unanswered = frame
                    break
                grants.append((slot + len(states), frame[-4]))
                queue -= rates[frame[-4]]
            state, row = known[frame[-1]]
            states.append(state)
            queue += fragments
            bid = bisect_right(row, queue)
            send(up + packed[bid])
    except silence:
        pass
    return Logbook(bytes(states), grants, bid), unanswered
