import pytest

from protocol.radio import Radio
from protocol.scenario import CellSettings


def test_five_fragments_cost_one_over_the_gain():
    radio = Radio(CellSettings())
    assert radio.power_w[3, 5] == pytest.approx(10**0.328)
    assert not radio.power_w[:, 0].any()


def test_the_peak_power_caps_bids_in_poor_states():
    # At −13 dB, 10 W buy 5·log₂(1 + 0.501) = 2.9 fragments, and at −8.47 dB 6.4.
    assert list(Radio(CellSettings()).top_bids) == [2, 6, 7, 7, 7, 7, 7, 7]
