"""The yardstick of the benchmark: a ROUTER and DEALERs that only echo a msgpack message a slot.

`python -m deploy.studies.bench.bare PROCESSES SLOTS FOLDER [--realtime] [--keep-awake]` runs it.
It leaves the same two marks as the product: a `running` event, and a summary on standard output.
"""

import json
import select
import socket
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import msgpack
import zmq

from deploy.launch.awake import keep_awake
from deploy.launch.forks import fork_all, settle_on_core

_send: Any = zmq.backend.Socket.send  # past pyzmq's Python wrapper, as in the product
_MORE, _EVENTS, _POLLIN = int(zmq.SNDMORE), int(zmq.EVENTS), int(zmq.POLLIN)
_TIMEOUT_MS = 60_000


def _echo(address: str, number: int, processes: int) -> int:
    settle_on_core(number, processes)
    sock = zmq.Context().socket(zmq.DEALER)
    sock.connect(address)
    sock.send(b"hello")
    pack, unpack, receive = msgpack.Packer().pack, msgpack.unpackb, sock.recv
    while True:
        _send(sock, pack((unpack(receive())[0], b"\0")))


def _lockstep(sock: Any, routes: list[bytes], slots: int) -> list[float]:
    pack, unpack, receive, clock = msgpack.Packer().pack, msgpack.unpackb, sock.recv, time.monotonic
    latencies = []
    for slot in range(slots):
        opened, frame = clock(), pack((slot, None, b"\0"))
        for route in routes:
            _send(sock, route, _MORE)
            _send(sock, frame)
        for _ in routes:
            receive()
            unpack(receive())
        latencies.append(clock() - opened)
    return latencies


def _paced(sock: Any, routes: list[bytes], slots: int, slot_s: float) -> list[float]:
    """The latencies of the slots that were on time."""
    pack, clock, readable = msgpack.Packer().pack, time.monotonic, [sock.get(zmq.FD)]
    latencies, origin, slot = [], clock(), -1
    while (slot := max(slot + 1, int((clock() - origin) / slot_s))) < slots:
        time.sleep(max(origin + slot * slot_s - clock(), 0))
        opened, frame, owed = clock(), pack((slot, None, b"\0")), len(routes)
        for route in routes:
            _send(sock, route, _MORE)
            _send(sock, frame)
        while owed and (left := origin + (slot + 1) * slot_s - clock()) > 0:
            if sock.get(_EVENTS) & _POLLIN:
                sock.recv()
                owed -= msgpack.unpackb(sock.recv())[0] == slot
            else:
                select.select(readable, (), (), left)
        if not owed and clock() < origin + (slot + 1) * slot_s:
            latencies.append(clock() - opened)
    return latencies


def lead(processes: int, slots: int, slot_s: float, folder: Path) -> None:
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"tcp://127.0.0.1:{free.getsockname()[1]}"
    # Forked and placed on cores as the product's UE processes are. They end with this process.
    children = fork_all([partial(_echo, address, n, processes) for n in range(processes)])
    sock = zmq.Context().socket(zmq.ROUTER)
    sock.rcvtimeo, sock.linger = _TIMEOUT_MS, 0
    sock.bind(address)
    routes = [sock.recv_multipart()[0] for _ in children]
    folder.mkdir()
    (folder / "events.jsonl").write_text('{"kind":"running"}\n')
    started = time.monotonic()
    latencies = _paced(sock, routes, slots, slot_s) if slot_s else _lockstep(sock, routes, slots)
    elapsed_s, ordered = time.monotonic() - started, sorted(latencies) or [slot_s]
    summary = {
        "slots": slots,
        "slots_per_s": slots / elapsed_s,
        "latency_p50_ms": 1e3 * ordered[len(ordered) // 2],
        "latency_p99_ms": 1e3 * ordered[len(ordered) * 99 // 100],
        "realtime": {"on_time_slots": len(latencies)} if slot_s else None,
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    if "--keep-awake" in sys.argv:
        keep_awake()
    lead(int(sys.argv[1]), int(sys.argv[2]), 0.001 * ("--realtime" in sys.argv), Path(sys.argv[3]))
