"""`cell.bid_bits`, and the rates that it stands for."""

import numpy as np
import pytest

from deploy import api
from deploy.scenario.bid_bits import codebook
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from protocol.errors import InputError


def rates_of(table=None, **settings):
    return prepare(configure(table, settings=settings)).scenario.cell.rates


def test_the_default_cell_gets_the_codebooks_of_figure_9():
    codebooks = [rates_of(**{"cell.bid_bits": bits}) for bits in (1, 2, 3, 4)]
    assert codebooks == [(0, 6), (0, 4, 5, 7), tuple(range(8)), tuple(range(16))]


@pytest.mark.parametrize("bits", range(1, 7))
def test_every_width_uses_all_its_codes_and_can_carry_any_load(bits):
    for load in [*np.arange(0, 12, 0.01), *np.random.default_rng(1).uniform(12, 180, 200)]:
        rates = codebook(bits, load)
        assert rates == tuple(sorted({0, *rates}))
        assert len(rates) == 2**bits
        assert rates[-1] > load


def test_the_codebook_follows_the_busiest_period_and_the_load_of_one_sub_band():
    cell, doubled = {"bid_bits": 2}, (0, 8, 11, 14)  # 0.8, 1.1 and 1.4 times 10.14
    busy = {"slot": 100, "traffic": {"packets_per_ms": 0.2}}
    assert rates_of({"cell": cell, "group": [{"changes": [busy]}]}) == doubled
    assert rates_of({"cell": cell, "slots": 100, "group": [{"changes": [busy]}]}) == (0, 4, 5, 7)
    assert rates_of({"cell": cell, "group": [{"count": 40}]}) == doubled
    assert rates_of({"cell": cell, "group": [{"count": 40, "present": 20}]}) == (0, 4, 5, 7)
    assert rates_of({"cell": cell | {"subbands": 2}, "group": [{"count": 40}]}) == (0, 4, 5, 7)


def test_either_key_takes_the_place_of_a_files_other():
    assert rates_of({"cell": {"rates": [0, 9]}}, **{"cell.bid_bits": 2}) == (0, 4, 5, 7)
    assert rates_of({"cell": {"bid_bits": 2}}, **{"cell.rates": [0, 9]}) == (0, 9)


def test_given_together_the_rates_may_only_leave_some_out():
    assert rates_of(**{"cell.bid_bits": 2, "cell.rates": [0, 5, 7]}) == (0, 5, 7)
    with pytest.raises(InputError, match="give one of the two"):
        rates_of(**{"cell.bid_bits": 2, "cell.rates": [0, 9]})
    with pytest.raises(InputError, match=r"raise cell\.fragment_bits"):
        rates_of(**{"cell.bid_bits": 2, "cell.fragment_bits": 20})


def test_a_record_keeps_the_rates_that_it_ran_with(tmp_path):
    first = api.run(slots=100, settings={"cell.bid_bits": 2}, out=tmp_path)
    assert (first["wire"]["bid_bits"], first["signalling"]["uplink_bits"]) == (2, 2)
    assert api.run(tmp_path / "scenario.toml")["digest"] == first["digest"]
    assert rates_of(tmp_path / "scenario.toml", **{"cell.bid_bits": 4}) == tuple(range(16))


@pytest.mark.long
def test_the_default_cell_takes_the_powers_of_figure_9():
    """That figure's cell is the default one in two groups, with its rates listed."""
    groups, radio = [{"count": 10}, {"count": 10}], {"quantizer": "paper", "outage": False}
    powers_w = []
    for bits, rates in {2: [0, 4, 5, 7], 3: range(8), 4: range(16)}.items():
        figure = api.run({"cell": radio | {"rates": rates}, "group": groups})
        powers_w.append(api.run(settings={"cell.bid_bits": bits})["power_mean_w"])
        assert powers_w[-1] == pytest.approx(figure["power_mean_w"], rel=0.002)
    assert powers_w == sorted(powers_w, reverse=True)
