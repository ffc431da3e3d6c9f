"""Coverage-guided fuzzing of the decoder and both state machines: `make fuzz`."""

import contextlib
import sys

import atheris
import msgpack
from msgspec.structs import replace

with atheris.instrument_imports(include=["protocol", "basestation", "ue"]):
    from basestation.station import Station
    from basestation.summary import summarize
    from basestation.watchers.snapshots import take_snapshot
    from protocol.codebook import codebook_for
    from protocol.codec import encode
    from protocol.errors import RunError
    from ue.link import Link

from protocol.messages import Hello, Update
from protocol.query import Query, Watch
from tests.rig import Log, job_for, welcome_for

CELL = {"slots": 600, "group": [{"count": 2, "traffic": {"packets_per_ms": 1}}]}
SCHEMES = ("per-slot", "standing", "bsr")
JOBS = [job_for(CELL, signalling=scheme) for scheme in SCHEMES]
JOBS += [replace(job, is_open=True) for job in JOBS[:2]]
PER_SLOT, STANDING, BSR = (job_for(CELL, ues=1, signalling=scheme) for scheme in SCHEMES)
COUNTERS = [9, 4, 3, 20, 0.5]
CHANGING = {"count": 1, "changes": [{"slot": 2, "traffic": {"model": "on-off"}, "delay_ms": 9}]}
QUERY = {"ues": [0, 9], "filter": "0-1 met", "opened_ue": 0, "auction": [1, 1], "timeline": "run"}
SOUND = [
    encode(welcome_for(PER_SLOT)),
    encode(welcome_for(BSR, is_open=True)),
    encode(Update(parts=welcome_for(job_for({"group": [CHANGING]})).parts)),
    encode(welcome_for(STANDING, codebook=codebook_for(STANDING.scenario.cell))),
    *map(
        msgpack.packb,
        [
            {"type": "hello", "version": 1, "token": b"12345678", "first_id": None},
            {"type": "hello", "version": 1, "token": b"87654321", "count": 1},
            *(
                {"type": "hello", "version": 1, "token": bytes([n] * 8)} | knows
                for n, knows in enumerate([{"revision": 3}, {"features": SCHEMES}])
            ),
            {"type": "stop", "slots": 8, "last_period": [8, 3, [[1, 0, 1, 7]]]},
            *([slot, [], [[0, 1_015]]] for slot in (0, 5, 10)),
            *([slot, [[0, 700]], []] for slot in (10, 15)),
            *([slot, [], [[0, 0]]] for slot in range(6)),
            *([slot, [[0, 32]], []] for slot in (5, 6)),
            [0, 0, []],
            *([slot, 5, grants] for slot in (5, 10, 15) for grants in ([], [[2, 0, 1, 7]])),
            {"type": "sample", "ues": [COUNTERS]},
            {"type": "final", "offset": 0, "ues": [[COUNTERS, [1, 2], [[3, 4]]]]},
            {"type": "abort", "reason": "why"},
            {"type": "stop", "slots": 9, "last_grant": [1, 1]},
            {"type": "refuse", "reason": "why", "retry_s": 1},
            {"type": "rejoin"},
            {"type": "leave"},
            {"type": "final", "ues": [[[*COUNTERS, 0, 2, 30.0], [1], [], [[1, 3]]]]},
            *({"type": "present", "slot": n, "ues": ues} for n in (0, 2, 7) for ues in ([], [0])),
            {"type": "inspect", "ue": 0},
            {"type": "poll"},
            {"type": "queues", "slot": 1, "queues": [3], "multipliers": [0.5]},
            {"type": "detail", "ue": 0, "slot": 1, "outcome": [COUNTERS, [1, 2], [[3, 4]]]},
            {"type": "watch", "version": 1, "query": QUERY},
            *([slot, b"\x20"] for slot in range(3)),
            *([slot, grant, b"\xe0"] for slot in (0, 1, 2, 90, 500) for grant in (None, 1)),
        ],
    ),
]


def frames(data):
    """Raw bytes, or sound frames with a few bytes changed."""
    source = atheris.FuzzedDataProvider(data)
    while source.remaining_bytes():
        choice = source.ConsumeIntInRange(0, len(SOUND))
        if choice == len(SOUND):
            yield source.ConsumeBytes(source.ConsumeIntInRange(0, 40))
            continue
        frame = bytearray(SOUND[choice])
        for _ in range(source.ConsumeIntInRange(0, 2)):
            frame[source.ConsumeIntInRange(0, len(frame) - 1)] = source.ConsumeIntInRange(0, 255)
        yield bytes(frame)


def one_input(data):
    for job in JOBS:
        station = Station(job, "fuzz", "null", Log(), 0.0)
        for number, frame in enumerate(frames(data)):
            station.receive(b"%d" % (number % 3), frame, number / 2)
            for _ in range(6):  # under standing bids, slots run without any frame
                station.tick(number / 2)
        queries = [request.query for _, request in station.requests if isinstance(request, Watch)]
        for query in [Query(), *queries]:
            encode(take_snapshot(station, 1e3, query))
        summarize(station, 1e3)

    link = Link(Hello(token=b"12345678"), 0.0)
    with contextlib.suppress(RunError):
        for frame in frames(data):
            link.receive(frame, 0.0)


if __name__ == "__main__":
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
