"""The one module that touches ZeroMQ: a ROUTER for the base station, a DEALER for its clients."""

import errno
import hmac
import select
import socket
import struct
import sys
import threading
from time import monotonic
from typing import Any

import zmq
from zmq.utils import z85

from protocol.connections import Connections
from protocol.errors import InputError
from protocol.keys import SECRET_USERNAME, Credentials, Keys, split_address
from protocol.messages import MAX_DOWNLINK_BYTES, MAX_UPLINK_BYTES
from protocol.own_cells import credentials_for
from protocol.resolver import Resolver

LIBZMQ_VERSION = zmq.zmq_version()
# A blocking receive returns after this long, so that its caller can look at the clock.
POLL_S = 0.1
# Plain integers: pyzmq's flags are enums, whose arithmetic is slow.
_NOW, _MORE_NOW = int(zmq.DONTWAIT), int(zmq.SNDMORE | zmq.DONTWAIT)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_HANDSHAKE_ENDED = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
# A base station hangs up without a reason on a wrong server key, but also when it is crowded.
_UNEXPLAINED_WEIGHT = 0.25
_GREETING_S = 0.8
TURNED_AWAY = (
    "turned the connection away; give both ends --keys from the same `slotbid keygen`. A cell "
    "without keys admits only its own user, on its own host and port, unless it has --insecure"
)
# pyzmq's send is a Python wrapper around this one, for options that are not used here.
_send: Any = zmq.backend.Socket.send


def new_key_pair() -> tuple[str, str]:
    """A public and a secret CURVE key."""
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


def _open(
    context: zmq.Context[Any], kind: int, limit: int, keys: Credentials | None
) -> zmq.Socket[bytes]:
    sock: zmq.Socket[bytes] = context.socket(kind)
    # The limit is on each frame. ZeroMQ has none on a message of many, so a peer is trusted there.
    sock.linger, sock.rcvtimeo, sock.maxmsgsize = 0, int(POLL_S * 1e3), limit
    # A flood then backs up in the sender's TCP window, not in this process. A lower mark costs
    # time, since ZeroMQ's own thread is woken each time that half of it has been read.
    sock.rcvhwm = 64
    if isinstance(keys, Keys):
        sock.curve_publickey, sock.curve_secretkey = keys.public.encode(), keys.secret.encode()
    return sock


class Router:
    """The base station's socket. Sends never block."""

    def __init__(
        self,
        address: str,
        credentials: Credentials | None,
        unanswered: int = 0,
        ue_processes: int = 0,
    ) -> None:
        """Without `credentials` it admits anyone. A peer may be sent `unanswered` messages at once,
        beside the usual few. Watchers leave open files for `ue_processes`."""
        self._context = zmq.Context()
        self._socket = sock = _open(self._context, zmq.ROUTER, MAX_UPLINK_BYTES, credentials)
        sock.router_mandatory, sock.backlog, sock.sndhwm = True, 4_096, 256 + unanswered
        # A host that vanishes would otherwise keep its open file for ever.
        sock.tcp_keepalive, sock.tcp_keepalive_idle, sock.tcp_keepalive_intvl = 1, 60, 10
        sock.ipv6 = "[" in address or (address.startswith("tcp://*") and socket.has_ipv6)
        if isinstance(credentials, Keys):
            sock.curve_server = True
            keys = (credentials.public, *credentials.peers)
            self._admit_only([z85.decode(key.encode()) for key in keys])
        elif credentials:
            sock.plain_server = True
            self._admit_only([credentials.encode()])
        self._connections = Connections(ue_processes, is_private=isinstance(credentials, str))
        events = sock.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        threading.Thread(target=_count, args=(events, self._connections), daemon=True).start()
        try:
            sock.bind(address)
        except zmq.ZMQError as error:
            self.close()
            if error.errno == errno.EADDRINUSE:
                raise InputError(f"{address} is in use; choose another port with --bind") from None
            raise InputError(
                f"cannot bind {address}: {zmq.strerror(error.errno or 0)}; "
                "give --bind an address of this host and a port above 1023"
            ) from None
        self.address = sock.getsockopt_string(zmq.LAST_ENDPOINT)
        self._readable = [int(sock.getsockopt(zmq.FD))]

    def _admit_only(self, admitted: list[bytes]) -> None:
        gate = self._context.socket(zmq.REP)
        gate.bind("inproc://zeromq.zap.01")
        threading.Thread(target=_admit, args=(gate, admitted), daemon=True).start()

    def send(self, frames: list[tuple[bytes, bytes]]) -> list[bytes]:
        """Send each frame to its route, and give the routes that have gone or stopped reading."""
        sock, failed = self._socket, []
        for route, frame in frames:
            try:
                _send(sock, route, _MORE_NOW)
                _send(sock, frame, _NOW)
            except zmq.ZMQError:
                failed.append(route)
        return failed

    def wait(self, timeout_s: float) -> bool:
        """Whether a message came in time. ZeroMQ's own poll counts only whole milliseconds."""
        if self._socket.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
            return True
        select.select(self._readable, (), (), timeout_s)
        return bool(self._socket.get(_EVENTS) & _POLLIN)  # type: ignore[operator]

    def receive(self, most: int) -> list[tuple[bytes, bytes, float]]:
        """Routes with their frames and times: `most` of them, or what has come in about POLL_S."""
        receive: Any = self._socket.recv
        arrivals, until, known = [], monotonic() + POLL_S, self._connections.routes
        try:
            for _ in range(most):
                route, frame = receive(), receive(0, False)
                now = monotonic()
                if frame.more:
                    # Further frames could pose as another sender. No decoder accepts an empty one.
                    while receive(0, False).more:
                        pass
                    arrivals.append((route, b"", now))
                elif route in known or self._has_room_for(route, frame):
                    arrivals.append((route, frame.bytes, now))
                if now > until:
                    break
        except zmq.Again:
            pass
        return arrivals

    def _has_room_for(self, route: bytes, first: zmq.Frame) -> bool:
        descriptor: Any = first.get(zmq.SRCFD)
        refusal = self._connections.identify(descriptor, route, first.bytes)
        if refusal:
            self.send([(route, refusal)])
        return not refusal

    def close(self) -> None:
        self._socket.disable_monitor()
        self._socket.close(linger=300)
        self._context.term()


def _admit(gate: zmq.Socket[bytes], admitted: list[bytes]) -> None:
    """Answer ZAP requests (ZeroMQ RFC 27). The last frame is a public key or a password."""
    try:
        while True:
            version, request, *_, shown = gate.recv_multipart()
            status = b"200" if any(hmac.compare_digest(shown, a) for a in admitted) else b"400"
            gate.send_multipart([version, request, status, b"", b"", b""])
    except zmq.ContextTerminated:
        gate.close(linger=0)


def _count(events: zmq.Socket[bytes], connections: Connections) -> None:
    try:
        while True:
            kind, descriptor = struct.unpack("=HI", events.recv_multipart()[0])
            (connections.opened if kind == zmq.EVENT_ACCEPTED else connections.closed)(descriptor)
    except zmq.ContextTerminated:
        events.close(linger=0)


def greets(address: str) -> bool:
    """Whether what listens there starts with ZMTP's signature."""
    host, port = split_address(address)
    try:
        with socket.create_connection((host, int(port)), _GREETING_S) as probe:
            return probe.recv(1) == b"\xff"
    except OSError:
        return False


class Dealer:
    """The socket of a UE process or a watcher.

    Without `credentials` it presents those of the user's own cell at that address, if there is one.
    """

    def __init__(self, address: str, credentials: Credentials | None) -> None:
        host, port = split_address(address)
        if "*" in (host, port) or int(port) == 0:
            raise InputError(f"cannot connect to {address}; give the base station's host and port")
        self._resolver = Resolver(host, port)
        self._given, self._refusals = credentials, 0.0
        self._context = zmq.Context()
        self._connect(self._resolver.next_address())

    @property
    def unresolved_name(self) -> str | None:
        """The host's name, if its latest lookup gave no address."""
        return None if self._resolver.is_resolved else self._resolver.host

    def _connect(self, address: str) -> None:
        """With an empty address the socket stays unconnected, and drops what it is given."""
        self._address = address
        self._credentials = credentials = self._given or credentials_for(address)
        self._socket = sock = _open(self._context, zmq.DEALER, MAX_DOWNLINK_BYTES, credentials)
        sock.ipv6 = "[" in address
        if isinstance(credentials, Keys):
            sock.curve_serverkey = credentials.peers[0].encode()
        elif credentials:
            sock.plain_username = SECRET_USERNAME.encode()
            sock.plain_password = credentials.encode()
        self._monitor = sock.get_monitor_socket(_HANDSHAKE_ENDED)
        # Its answers to the longest report delay must fit.
        sock.sndtimeo, sock.sndhwm = 0, 4_096
        if address:
            sock.connect(address)

    def _disconnect(self, linger_ms: int) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close(linger=linger_ms)

    def reconnect(self) -> None:
        """Start afresh, and look the host up again. TCP alone can take minutes to give up."""
        self._disconnect(0)
        self._connect(self._resolver.next_address())

    def send(self, frame: bytes) -> None:
        """Send, or drop the frame if the peer reads nothing: its silence then ends the link."""
        try:  # noqa: SIM105 (a context manager costs more than the send)
            _send(self._socket, frame)
        except zmq.Again:
            pass

    def receive(self) -> bytes | None:
        """A frame, or None after POLL_S."""
        try:
            return self._socket.recv()
        except zmq.Again:
            return None

    def poll(self) -> bytes | None:
        """A frame, if one has come."""
        return self.receive() if self._socket.poll(0) else None

    def is_turned_away(self) -> bool:
        """Whether a live server keeps breaking off the handshake, as it does for a wrong key.

        A tunnel with nothing behind it breaks off handshakes too, but sends no greeting. The first
        failure may be one of those, or a base station that was just closing.
        """
        events = self._handshakes()
        if zmq.EVENT_HANDSHAKE_SUCCEEDED in events:
            self._refusals = 0
        elif events and not self._given and credentials_for(self._address) != self._credentials:
            self._refusals = 0  # the cell has started since this socket looked for its secret
            self._disconnect(0)
            self._connect(self._address)
        elif events == {zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL}:
            self._refusals = self._refusals + _UNEXPLAINED_WEIGHT if greets(self._address) else 0
        elif events:
            self._refusals += 1
        # Failures during the probe tell nothing new.
        if events and zmq.EVENT_HANDSHAKE_SUCCEEDED in self._handshakes():
            self._refusals = 0
        return self._refusals >= 2

    def _handshakes(self) -> set[int]:
        events = set()
        while self._monitor.poll(0):
            events.add(int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder))
        return events

    def close(self, linger_s: float = 0.0) -> None:
        self._disconnect(int(linger_s * 1e3))
        self._context.term()
