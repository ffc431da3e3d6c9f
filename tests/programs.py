"""Small network programs for `slotbid emulate`: python programs.py NAME [ARGUMENT]."""

import hashlib
import json
import os
import random
import socket
import struct
import sys
import time
from pathlib import Path

ADDRESS = (os.environ.get("SLOTBID_SERVER"), 7_000)


def datagram(number, sent_at):
    chance = random.Random(number)
    return struct.pack("Id", number, sent_at) + chance.randbytes(chance.randrange(1_400))


def send_datagrams(count):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number in range(int(count)):
            sender.sendto(datagram(number, time.monotonic()), ADDRESS)
            time.sleep(0.008)


def take_datagrams():
    """Writes a line for each: its sender, its number, whether it is whole, and its delay in ms."""
    with socket.socket(type=socket.SOCK_DGRAM) as receiver, Path("taken").open("w") as log:
        receiver.bind(ADDRESS)
        while True:
            data, (sender, _) = receiver.recvfrom(2_000)
            number, sent_at = struct.unpack_from("Id", data)
            row = [
                sender,
                number,
                data == datagram(number, sent_at),
                1e3 * (time.monotonic() - sent_at),
            ]
            print(json.dumps(row), file=log, flush=True)


def send_file(size):
    """Fails unless the other end answers with the same hash."""
    data = random.Random(1).randbytes(int(size))
    with socket.create_connection(ADDRESS, 100) as connection:
        connection.sendall(data)
        connection.shutdown(socket.SHUT_WR)
        assert connection.recv(32) == hashlib.sha256(data).digest()


def take_file():
    connection, _ = socket.create_server(ADDRESS).accept()
    connection.sendall(hashlib.sha256(connection.makefile("rb").read()).digest())


def burst(count, address=ADDRESS, sender=None):
    sender = sender or socket.socket(type=socket.SOCK_DGRAM)
    for _ in range(int(count)):
        sender.sendto(bytes(100), address)


def answer_with_burst(count):
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(ADDRESS)
        burst(count, server.recvfrom(100)[1], server)
        time.sleep(100)


def ask_for_burst():
    """Prints the kernel's count of the packets that came, which no socket's buffer limits."""
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.sendto(b"?", ADDRESS)
        client.recv(100)
        before, now = None, 0
        while now != before:
            time.sleep(1)
            table = Path("/proc/net/dev").read_text()
            before, now = now, table.partition("slotbid0:")[2].split()[1]
    Path("came").write_text(now)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
