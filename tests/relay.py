"""Stands between a UE process and its base station, and keeps what passes."""

import contextlib
import socket
import threading

from protocol.own_cells import OwnCell, credentials_for, listed


def lend_secret(cell_address, address):
    """A UE sends a cell's secret only to an address that is listed with it."""
    listing, cell = (
        contextlib.ExitStack(),
        OwnCell(name="relay", address=address, has_control=False),
    )
    listing.enter_context(listed(cell, credentials_for(cell_address)))
    return listing


class Relay:
    """Passes one TCP connection on, and keeps each piece after its direction."""

    def __init__(self, address):
        self._port = int(address.rpartition(":")[2])
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self.pieces = []
        self._listing = lend_secret(address, self.address)
        threading.Thread(target=self._accept, daemon=True).start()

    def count(self, direction):
        return sum(len(data) for way, data in self.pieces if way == direction)

    def _accept(self):
        with self._listing, self._server, self._server.accept()[0] as near:
            far = socket.create_connection(("127.0.0.1", self._port))
            threading.Thread(target=self._pump, args=(far, near, "downlink")).start()
            self._pump(near, far, "uplink")
            with far, contextlib.suppress(OSError):
                far.shutdown(socket.SHUT_RDWR)

    def _pump(self, source, sink, direction):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            while data := source.recv(2**16):
                self.pieces.append((direction, data))
                sink.sendall(data)
