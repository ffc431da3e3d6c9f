import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.bits import Packing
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
