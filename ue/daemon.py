"""The loop of a UE process: one socket, one link."""

import contextlib
import logging
import math
import os
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager

from protocol.errors import NoRoomError, RunError
from protocol.keys import Credentials
from protocol.messages import Hello
from protocol.text import id_ranges
from protocol.transport import POLL_S, TURNED_AWAY, Dealer
from protocol.tun import Port
from ue.link import Link

_log = logging.getLogger("slotbid.ue")
# Inside it, a signal to end sets off this call and does not end the process. That lasts until the
# function which it gives is called.
CatchSignals = Callable[[Callable[[], None]], AbstractContextManager[Callable[[], None]]]
# A process that is told to end while its hello is on the way waits this long for a welcome, since
# an open cell that has admitted it would otherwise count it as lost.
_WELCOME_S = 0.3
# A process that stays pauses before it asks a full cell again. After a failure of its own, the
# pause doubles each time, since every attempt is an event in the cell's record.
_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 60.0


class _Departure:
    """The user's request to leave an open cell. The base station has `patience_s` to answer it."""

    def __init__(self, catch_signals: CatchSignals, patience_s: float) -> None:
        self._catch_signals, self._patience_s = catch_signals, patience_s
        self._release_signals: Callable[[], None] | None = None
        self._requested_at = self._deadline = math.inf

    @property
    def is_requested(self) -> bool:
        return self._requested_at < math.inf

    @contextlib.contextmanager
    def allowed(self) -> Iterator[None]:
        with self._catch_signals(self._request) as self._release_signals:
            yield

    def _request(self) -> None:
        self._requested_at = time.monotonic()

    def rule_out(self) -> None:
        """There is no open cell to leave, so a signal simply ends the process."""
        if release := self._release_signals:
            self._release_signals, self._requested_at = None, math.inf
            release()

    def advance(self, link: Link, now: float) -> list[bytes]:
        """The frames to send."""
        if now > self._deadline:
            raise RunError(
                f"the base station did not answer the request to leave in {self._patience_s:g} s, "
                "so it lacks this process's final figures"
            )
        if not link.has_joined and now > self._requested_at + _WELCOME_S:
            self.rule_out()
        if not (self.is_requested and link.can_leave) or self._deadline < math.inf:
            return []
        _log.info("leaving the cell")
        self._deadline = now + self._patience_s
        return link.leave()


def serve(
    address: str,
    credentials: Credentials | None,
    *,
    count: int,
    first_id: int | None,
    wait_s: float,
    silence_limit_s: float,
    stay: bool,
    catch_signals: CatchSignals,
    ports: Sequence[Port] = (),
) -> str | None:
    """Take part in one run, or with `stay` in one after another until the user makes it leave.

    Gives the reason for which the base station failed the run, if it did.
    """
    departure = _Departure(catch_signals, silence_limit_s)
    if stay:
        wait_s = silence_limit_s = math.inf
    host = socket.gethostname()[:64]
    label = f"process {os.getpid()} on {host}"
    refusal, failure_pause_s = None, _PAUSE_S
    while True:
        hello = Hello(token=os.urandom(16), count=count, first_id=first_id, label=label, host=host)
        link = Link(hello, time.monotonic(), wait_s, silence_limit_s, ports)
        dealer, pause_s = Dealer(address, credentials), 0.0
        if refusal is None:
            _log.info("waiting for the base station at %s", address)
        try:
            with departure.allowed():
                _follow(link, dealer, departure)
            if departure.is_requested or not stay:
                return link.run_failure
            if link.run_failure:
                _log.error("the run failed: %s", link.run_failure)
        except RunError as error:
            if departure.is_requested and not link.has_joined:
                departure.rule_out()
            # What is wrong with the UE itself, such as its id or key, will be wrong next time too.
            may_pass = link.has_joined or isinstance(error, NoRoomError)
            if departure.is_requested or not (stay and may_pass):
                raise
            if str(error) != refusal:
                _log.warning("%s (with --stay, it keeps trying)", error)
            if not link.has_joined:
                refusal, pause_s = str(error), _PAUSE_S
        finally:
            dealer.close(linger_s=5.0 if link.state == "finished" else 0.0)
            if link.dropped:
                counts = ", ".join(f"{n} {kind}" for kind, n in link.dropped.items())
                _log.warning("dropped messages: %s", counts)
        if link.has_joined:
            refusal, pause_s = None, failure_pause_s if link.failure else 0.0
            failure_pause_s = min(max(2 * pause_s, _PAUSE_S), _LONGEST_PAUSE_S)
        time.sleep(pause_s)


def _follow(link: Link, dealer: Dealer, departure: _Departure) -> None:
    receive, send, clock = dealer.receive, dealer.send, time.monotonic
    send(link.hello(clock()))
    check_at, logged, unresolved = 0.0, "joining", None
    while (state := link.state) != "finished":
        if state != logged:
            if logged == "joining" and not link.can_leave:
                departure.rule_out()
            logged = state
            _log_state(link)
        frame = receive()
        now = clock()
        if frame is not None:
            for reply in link.receive(frame, now):
                send(reply)
        if now < check_at or link.state == "finished":
            continue
        check_at = now + 2 * POLL_S
        if link.state == "joining" and dealer.is_turned_away():
            raise RunError(f"the base station {TURNED_AWAY}")
        for request in departure.advance(link, now):
            send(request)
        if unresolved != (unresolved := dealer.unresolved_name) and unresolved:
            _log.warning("the name %s does not resolve; looking it up again", unresolved)
        if link.should_reconnect(now, unresolved):
            dealer.reconnect()
            send(link.hello(now))
    if link.failure:
        raise RunError(link.failure)
    if not link.run_failure:
        _log.info("left the cell" if link.has_left else "the run has ended")


def _log_state(link: Link) -> None:
    if link.state == "attached":
        ids = id_ranges(ue for part in link.welcome.parts for ue in part.ids)
        _log.info("attached as UE %s in run %s", ids, link.welcome.run)
    else:
        _log.warning("lost contact with the base station; attaching again")
