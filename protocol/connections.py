"""Shares a base station's open files among its record, its UEs and its watchers.

ZeroMQ accepts every connection until the process has no file left, so the excess is ended here.
"""

import contextlib
import math
import resource
import socket
from collections.abc import Iterator
from typing import NamedTuple

from protocol.codec import Request, decode_uplink, encode
from protocol.errors import PeerError
from protocol.messages import Refuse
from protocol.strangers import Strangers

# The process's own files and its record's, connections that have yet to speak, and watchers.
_OWN_FILES, _NEWCOMERS, _MIN_WATCHERS = 32, 4, 4
# A base station needs this many open files, and one more for each UE process.
SPARE_FILES = _OWN_FILES + _NEWCOMERS + _MIN_WATCHERS


class _Speaker(NamedTuple):
    route: bytes
    peer: object


class Connections:
    """One thread calls `opened` and `closed`, and another `identify`, so either may come first.

    Descriptors are used again, so a connection is known by its descriptor and its peer's address.
    """

    def __init__(self, ue_processes: int, is_private: bool) -> None:
        """A private cell admits only its own user."""
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self._max_open = math.inf if files == resource.RLIM_INFINITY else files - _OWN_FILES
        self._max_watchers = self._max_open - _NEWCOMERS - ue_processes
        self._strangers = Strangers() if is_private else None
        self._open: dict[int, object] = {}  # each descriptor's peer, the oldest first
        self._speakers: dict[int, _Speaker] = {}
        self._watchers: dict[int, object] = {}
        self.routes: set[bytes] = set()  # of the speakers

    def opened(self, descriptor: int) -> None:
        """Past the limit, end the oldest connection that has not spoken, which may be this one."""
        if self._strangers:
            self._strangers.note_connection(descriptor)
        self._open[descriptor] = _peer_of(descriptor)
        if len(self._open) > self._max_open:
            oldest = next(filter(self._is_silent, self._open), descriptor)
            peer = self._open.pop(oldest)
            with contextlib.suppress(OSError), _borrowed(oldest) as connection:
                if connection.getpeername() == peer:
                    connection.shutdown(socket.SHUT_RDWR)

    def closed(self, descriptor: int) -> None:
        self._open.pop(descriptor, None)

    def _is_silent(self, descriptor: int) -> bool:
        speaker = self._speakers.get(descriptor)
        return speaker is None or speaker.peer != self._open[descriptor]

    def identify(self, descriptor: int, route: bytes, first_frame: bytes) -> bytes | None:
        """Gives a refusal to send, if this is one watcher too many."""
        peer = _peer_of(descriptor)
        if _is_from_watcher(first_frame):
            if len(self._watchers) >= self._max_watchers:
                self._watchers = {d: p for d, p in self._watchers.items() if _peer_of(d) == p}
            if len(self._watchers) >= self._max_watchers:
                reason = (
                    f"it has open files for only {self._max_watchers} watchers; close one, or "
                    "start the base station with a higher `ulimit -n`"
                )
                return encode(Refuse(reason=reason))
            if peer:
                self._watchers[descriptor] = peer
        if earlier := self._speakers.get(descriptor):
            self.routes.discard(earlier.route)
        self._speakers[descriptor] = _Speaker(route, peer)
        self.routes.add(route)
        return None


def _is_from_watcher(frame: bytes) -> bool:
    try:
        return isinstance(decode_uplink(frame), Request)
    except PeerError:
        return False


def _peer_of(descriptor: int) -> object:
    with contextlib.suppress(OSError), _borrowed(descriptor) as connection:
        return connection.getpeername()
    return None


@contextlib.contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    """A copy of the descriptor would need a free file."""
    connection = socket.socket(fileno=descriptor)
    try:
        yield connection
    finally:
        connection.detach()
