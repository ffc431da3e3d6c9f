"""The loop of a UE process: one socket, one link."""

import math
import os
import socket
import time
from collections.abc import Callable, Sequence

from protocol.errors import RunError
from protocol.keys import Credentials
from protocol.messages import Hello
from protocol.text import id_ranges
from protocol.transport import POLL_S, TURNED_AWAY, Dealer
from protocol.tun import Port
from ue.link import Link


def serve(
    address: str,
    credentials: Credentials | None,
    *,
    count: int,
    first_id: int | None,
    wait_s: float,
    silence_limit_s: float,
    stay: bool,
    say: Callable[[str], None],
    ports: Sequence[Port] = (),
) -> None:
    """Take part in one run, or with `stay` in one after another."""
    if stay:
        wait_s = silence_limit_s = math.inf
    host = socket.gethostname()[:64]
    label = f"process {os.getpid()} on {host}"
    while True:
        hello = Hello(token=os.urandom(16), count=count, first_id=first_id, label=label, host=host)
        link = Link(hello, time.monotonic(), wait_s, silence_limit_s, ports)
        dealer = Dealer(address, credentials)
        try:
            _follow(link, dealer, say)
        except RunError as error:
            # What is wrong with the UE itself, such as its id or key, will be wrong next time too.
            if not (stay and link.has_joined):
                raise
            say(f"{error}; waiting for the next run")
        finally:
            dealer.close(linger_s=5.0 if link.state == "finished" else 0.0)
            if link.dropped:
                counts = ", ".join(f"{n} {kind}" for kind, n in link.dropped.items())
                say(f"dropped messages: {counts}")
        if not stay:
            return


def _follow(link: Link, dealer: Dealer, say: Callable[[str], None]) -> None:
    receive, send, clock = dealer.receive, dealer.send, time.monotonic
    send(link.hello(clock()))
    check_at, announced = 0.0, False
    while link.state != "finished":
        frame = receive()
        now = clock()
        if frame is not None:
            for reply in link.receive(frame, now):
                send(reply)
        if now < check_at:
            continue
        check_at = now + 2 * POLL_S
        if link.state == "joining":
            if dealer.is_turned_away():
                raise RunError(f"the base station {TURNED_AWAY}")
        elif link.state == "attached" and not announced:
            announced = True
            say(f"attached as UE {id_ranges(ue for part in link.welcome.parts for ue in part.ids)}")
        if link.should_reconnect(now):
            dealer.reconnect()
            send(link.hello(now))
    if link.failure:
        raise RunError(link.failure)
    say("the run has ended")
