"""Strategies for frames that are nearly, but not quite, what a peer should send."""

import msgpack
from hypothesis import strategies as st

_numbers = st.integers(-2, 70) | st.sampled_from([499, 500, 10**7, 2**62, 2**64 - 1])
_values = st.recursive(
    st.none()
    | st.booleans()
    | _numbers
    | st.floats()
    | st.binary(max_size=9)
    | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=5),
    max_leaves=8,
)
_packed = st.sampled_from([b"\x00", b"\x20", b"\xe0", b"\x24", b"\x00\x00", b""])
_counters = st.tuples(_numbers, _numbers, _numbers, _numbers, st.floats())
_outcomes = st.tuples(_counters, st.lists(_numbers, max_size=3), st.lists(st.lists(_numbers)))
_reports = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1_100)), max_size=3)
_small = st.integers(0, 8)
_periods = st.tuples(_numbers, _small, st.lists(st.tuples(*[_small] * 4), max_size=3))
_types = ["hello", "sample", "final", "watch", "welcome", "wait", "rejoin", "stop", "snapshot"]
_types += ["update", "inspect", "detail", "pace", "set", "adjust", "reply", "ending"]
_types += ["poll", "queues", "log", "fates"]
_control = st.fixed_dictionaries(
    {"type": st.sampled_from(_types)},
    optional={
        "version": st.integers(1, 2),
        "token": st.binary(min_size=8, max_size=8),
        "count": _numbers,
        "first_id": _numbers | st.none(),
        "slots": _numbers,
        "offset": _numbers,
        "ue": _numbers,
        "slot": _numbers,
        "taken": _numbers,
        "number": _numbers,
        "packets": st.lists(st.tuples(*[_numbers] * 4, st.just("queued")), max_size=2),
        "outcome": _outcomes,
        "queues": st.lists(_numbers, max_size=2),
        "multipliers": st.lists(st.floats(), max_size=2),
        "action": st.sampled_from(["toggle", "slower"]),
        "last_grant": st.tuples(_numbers, _numbers) | _values,
        "last_period": _periods,
        "ues": st.lists(_counters, max_size=2) | st.lists(_outcomes, max_size=2),
    },
)
junk = st.binary(max_size=12) | st.one_of(
    _values,
    _control,
    st.tuples(_numbers, _packed),
    st.tuples(_numbers, _reports, _reports),
    _periods,
    st.tuples(_numbers, st.none() | _numbers, _packed),
).map(msgpack.packb)
