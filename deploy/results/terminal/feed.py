"""Asks a base station for snapshots. The base station never waits for the asker."""

import time
from collections.abc import Callable, Iterator

from protocol.codec import decode_downlink, encode
from protocol.errors import PeerError, RunError
from protocol.keys import Keys
from protocol.messages import Refuse, Watch
from protocol.snapshot import Snapshot
from protocol.transport import Dealer

_ASK_AGAIN_S = 2.0
_GONE_AFTER_S = 6.0


def follow(
    address: str,
    keys: Keys | None,
    wait_s: float,
    period_s: float = 0.25,
    done: Callable[[], bool] = lambda: False,
) -> Iterator[Snapshot]:
    """Snapshots, until the base station falls silent or `done`."""
    dealer = Dealer(address, keys)
    try:
        heard_at = ask_at = time.monotonic()
        answered = owed = False
        while not done():
            now = time.monotonic()
            if now >= ask_at:
                if owed and not answered:
                    dealer.reconnect()  # a host name may have another address
                dealer.send(encode(Watch()))
                ask_at, owed = now + _ASK_AGAIN_S, True
            if snapshot := _snapshot(dealer.receive()):
                yield snapshot
                heard_at = time.monotonic()
                ask_at, answered, owed = heard_at + period_s, True, False
            elif answered:
                if now - heard_at > _GONE_AFTER_S:
                    return
            elif dealer.is_turned_away():
                raise RunError(f"{address} turned the connection away; check --keys")
            elif now - heard_at > wait_s:
                raise RunError(
                    f"no base station answered at {address} in {wait_s:g} s; give --connect the "
                    "address that `slotbid run` or `slotbid bs` printed"
                )
    finally:
        dealer.close()


def _snapshot(frame: bytes | None) -> Snapshot | None:
    try:
        message = decode_downlink(frame) if frame else None
    except PeerError:
        return None
    if isinstance(message, Refuse):
        raise RunError(f"the base station refused this watcher: {message.reason}")
    return message if isinstance(message, Snapshot) else None
