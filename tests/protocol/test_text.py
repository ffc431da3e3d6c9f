import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.text import plain


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (3.852e-5, "0.0000385"), (1234567.8, "1,234,568"), (99.96, "100"), (None, "-")],
)
def test_plain_numbers(value, text):
    assert plain(value) == text


@given(st.floats(1e-9, 1e12), st.sampled_from([1, -1]))
def test_a_plain_number_has_three_digits_and_no_exponent(size, sign):
    text = plain(sign * size)
    assert "e" not in text
    assert float(text.replace(",", "")) == pytest.approx(sign * size, rel=0.0051, abs=0)
