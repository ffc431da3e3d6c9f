"""Keeps other users of a Linux host from filling a base station with unfinished handshakes.

ZeroMQ holds one frame of each connection before it asks for the secret, and has no limit on their
number. The kernel knows which user is at the other end of a loopback connection.
"""

import contextlib
import os
import socket
import struct
from collections import deque

# So many are left to fail their handshake, from which their users learn why they are refused.
_MAX_CONNECTIONS = 8
# From sock_diag(7). A request is a netlink header and an inet_diag_req_v2.
_NETLINK_SOCK_DIAG, _SOCK_DIAG_BY_FAMILY, _NLM_F_REQUEST = 4, 20, 1
_REQUEST, _TYPE_AND_UID = struct.Struct("=IHH8xBB2xi2s2s16s16s4xq"), struct.Struct("=4xH74xI")


class Strangers:
    """Ends the oldest connection of another user whenever there are too many."""

    def __init__(self) -> None:
        self._connections: deque[tuple[int, object]] = deque()  # each descriptor and its peer

    def note_connection(self, descriptor: int) -> None:
        """ZeroMQ may have closed a descriptor and used its number again, so copies are examined."""
        with contextlib.suppress(OSError), _copy(descriptor) as connection:
            if _user_of_peer(connection) not in (None, os.getuid()):
                self._connections.append((descriptor, connection.getpeername()))
        if len(self._connections) > _MAX_CONNECTIONS:
            oldest, peer = self._connections.popleft()
            with contextlib.suppress(OSError), _copy(oldest) as connection:
                if connection.getpeername() == peer:
                    connection.shutdown(socket.SHUT_RDWR)


def _copy(descriptor: int) -> socket.socket:
    return socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM)


def _user_of_peer(connection: socket.socket) -> int | None:
    ends = connection.getpeername(), connection.getsockname()
    if not (hasattr(socket, "AF_NETLINK") and isinstance(ends[0], tuple)):
        return None
    family = socket.AF_INET6 if ":" in ends[0][0] else socket.AF_INET
    header = (_REQUEST.size, _SOCK_DIAG_BY_FAMILY, _NLM_F_REQUEST)
    ports = (end[1].to_bytes(2) for end in ends)
    hosts = (socket.inet_pton(family, end[0]) for end in ends)
    any_state = no_cookie = -1
    request = _REQUEST.pack(
        *header, family, socket.IPPROTO_TCP, any_state, *ports, *hosts, no_cookie
    )
    with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, _NETLINK_SOCK_DIAG) as kernel:
        kernel.send(request)
        kind, user = _TYPE_AND_UID.unpack_from(kernel.recv(1_024))
    return int(user) if kind == _SOCK_DIAG_BY_FAMILY else None
