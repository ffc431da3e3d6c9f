import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.bits import Packing, any_above, places_of_highest
from protocol.errors import PeerError


@given(st.integers(2, 64).flatmap(
    lambda n: st.tuples(st.just(n), st.lists(st.integers(0, n - 1), min_size=1, max_size=300))
))  # fmt: skip
def test_packing_agrees_with_writing_the_bits_out(case):
    choices, values = case
    digits = "".join(f"{value:0{len(f'{choices - 1:b}')}b}" for value in values)
    digits += "0" * (-len(digits) % 8)
    expected = int(digits, 2).to_bytes(len(digits) // 8)
    packing = Packing(len(values), choices)
    assert packing.pack(bytes(values)) == expected
    assert packing.unpack(expected) == bytes(values)


@pytest.mark.parametrize(
    ("count", "choices", "packed"),
    [
        (1, 8, b""),
        (1, 8, b"\x00\x00"),
        (1, 8, b"\x01"),
        (1, 5, b"\xa0"),
        (3, 8, b"\x00"),
        (3, 8, b"\x00\x01"),
        (2, 5, b"\x14"),
    ],
)
def test_a_wrong_length_set_padding_or_a_value_too_high_is_refused(count, choices, packed):
    with pytest.raises(PeerError):
        Packing(count, choices).unpack(packed)


@given(st.lists(st.tuples(st.integers(0, 127), st.integers(0, 127)), min_size=1, max_size=9))
def test_any_above_agrees_with_comparing_each_pair(pairs):
    for each in (pairs, [sorted(pair) for pair in pairs], [*map(sorted, pairs[1:]), pairs[0]]):
        values, limits = map(bytes, zip(*each, strict=True))
        assert any_above(values, limits) == any(value > limit for value, limit in each)


@given(st.lists(st.integers(0, 7), min_size=1, max_size=30))
def test_the_places_of_the_highest_value_above_0(values):
    places = [place for place, value in enumerate(values) if 0 < value == max(values)]
    assert places_of_highest(bytes(values), 8) == places
