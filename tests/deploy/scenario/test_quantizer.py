"""The default states follow the channel, and nothing is sent where no state's power is enough."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy import api
from deploy.results.terminal.result import headlines
from deploy.scenario.quantizer import PAPER_RADIO
from protocol.radio import Radio
from protocol.scenario import CellSettings
from protocol.summary import Summary
from tests.rig import job_for

PAPER = CellSettings().states_db
# One fragment takes 2^0.2 − 1 watts over the gain, and the peak is 10 W.
MIN_GAIN_DB = 10 * math.log10((2**0.2 - 1) / 10)


def groups(*means_db, count=4, **channel):
    return {"group": [{"count": count, "channel": {"mean_db": db, **channel}} for db in means_db]}


def trace(folder, gains_db, **keys):
    (folder / "t.csv").write_text("\n".join(["snr", *map(str, gains_db)]))
    return {"model": "trace", "file": str(folder / "t.csv"), "column": "snr", **keys}


def states(scenario, **options):
    return job_for(scenario, **options).scenario.cell.states_db


@pytest.mark.parametrize("example", ["default", "two-targets", "near-far", "crowd"])
def test_the_papers_cells_keep_its_states(example):
    assert states(example) == PAPER


def test_the_default_cell_has_the_digest_of_version_0_2():
    assert api.run()["digest"] == "3e43f5610a3db81752b7ee62dd9c8d02"


@pytest.mark.long
def test_standing_bids_take_no_more_power_or_bits_there_than_in_version_0_2():
    summary = api.run(signalling="standing")
    assert summary["targets_met"] == 20
    assert summary["power_mean_w"] <= 1.02 * 0.03875
    assert summary["signalling"]["uplink_bits"] <= 1.02 * 0.4073


def test_one_gain_shifts_the_papers_states():
    assert states(groups(15)) == pytest.approx(np.add(PAPER, 18.28))


@settings(max_examples=12)
@given(
    st.lists(st.floats(-12, 25), min_size=1, max_size=3),
    st.sampled_from([{}, {"doppler_hz": 20}, {"model": "rician"}]),
    st.sampled_from(["per-slot", "standing", "bsr"]),
    st.floats(-60, 90),
)
@pytest.mark.long
def test_more_gain_and_less_peak_power_divide_the_power(means_db, channel, scheme, x_db):
    def power_w(shift_db):
        table = groups(*(db + shift_db for db in means_db), count=2, **channel)
        table["cell"] = {"peak_power_w": 10 / 10 ** (shift_db / 10)}
        return api.run(table, slots=600, signalling=scheme)["power_mean_w"]

    assert power_w(x_db) * 10 ** (x_db / 10) == pytest.approx(power_w(0), rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("gain_db", [-6, 4, 15, 30, 40])
def test_ten_db_more_gain_is_a_tenth_of_the_default_cells_power(gain_db):
    summary = api.run(settings={"group.channel.mean_db": gain_db})
    expected_w = 0.0385 * 10 ** (-(gain_db + 3.28) / 10)
    assert summary["power_mean_w"] == pytest.approx(expected_w, rel=0.05)
    assert (summary["targets_met"], summary["notes"]) == (20, [])


def test_a_phone_with_a_good_signal_is_no_overload():
    summary = api.run(groups(15, count=20) | {"cell": {"peak_power_w": 0.2}}, slots=2_000)
    assert summary["targets_met"] == 20
    assert summary["capacity_share"] < 1


@pytest.mark.parametrize("scheme", ["per-slot", "standing", "bsr"])
def test_a_channel_that_carries_nothing_gets_no_grant(scheme):
    summary = api.run(groups(-60), slots=500, signalling=scheme)
    assert (summary["targets_met"], summary["power_mean_w"]) == (0, 0)


def assert_true_to_the_gains(summary):
    for ue in summary["ues"]:
        assert ue["below_gain_share"] == 0
        assert ue["power_true_w"] <= ue["power_radiated_w"] <= 1.5 * ue["power_true_w"]


@pytest.mark.parametrize("channel", [{}, {"doppler_hz": 3}, {"model": "rician", "k_db": 20}])
def test_groups_far_apart_each_get_their_true_power(channel):
    summary = api.run(groups(-3, 22, 47, **channel), slots=2_000)
    assert_true_to_the_gains(summary)
    assert (
        f"{summary['wire']['state_bits']} bits" in headlines(Summary.from_dict(summary))["States"]
    )


@pytest.mark.parametrize("fading", ["none", "rayleigh"])
@pytest.mark.parametrize("gains_db", [[29.37], [-12, 0.4, 7, 30, 17.9], [-5, 61, 90]])
def test_a_trace_at_its_own_level_gets_its_true_power(tmp_path, gains_db, fading):
    channel = trace(tmp_path, gains_db, sample_ms=150, fading=fading)
    assert_true_to_the_gains(api.run({"group": [{"count": 3, "channel": channel}]}, slots=1_500))


def test_a_change_of_channel_has_its_states_from_the_start():
    group = {"count": 3, "changes": [{"slot": 10, "channel": {"mean_db": 30}}]}
    assert_true_to_the_gains(api.run({"group": [group]}, slots=1_500))


@settings(max_examples=40)
@given(st.lists(st.floats(-200, 200), min_size=1, max_size=12), st.sampled_from([None, 5]))
def test_any_gains_get_at_most_64_rising_states(means_db, doppler_hz):
    table = groups(*means_db, doppler_hz=doppler_hz)
    found = states(table | {"cell": {"errors": True}}, settings={"group.traffic.packets_per_ms": 0})
    assert 8 <= len(found) <= 64
    assert -200 <= found[0] < found[-1] <= 200


def test_under_deep_fades_the_states_reach_the_least_gain_that_carries_a_fragment(tmp_path):
    for table in (
        groups(0, doppler_hz=2),
        {"group": [{"channel": trace(tmp_path, [-30, -18.2, 9, 40])}]},
    ):
        cell = job_for(table).scenario.cell
        assert MIN_GAIN_DB <= cell.states_db[0] <= MIN_GAIN_DB + 0.011
        assert Radio(cell).top_bids[0] == 1


@pytest.mark.parametrize("scheme", ["per-slot", "standing", "bsr"])
def test_a_ue_in_a_long_fade_takes_no_slot_from_the_others(scheme):
    fade = {"slot": 1, "channel": {"mean_db": -45}}
    table = {"slots": 1_500, "group": [{"count": 5}, {"count": 1, "changes": [fade]}]}
    summary = api.run(table, signalling=scheme)
    assert (summary["targets_met"], summary["ues"][5]["slots_won"]) == (5, 0)


LISTED = {"states_db": [-13, 0], "edges_db": [0]}


@pytest.mark.parametrize(
    ("cell", "keys", "expected"),
    [
        (LISTED, {}, (-13, 0)),
        ({"States_dB": list(PAPER)}, {}, PAPER),
        ({}, {f"cell.{key}": value for key, value in LISTED.items()}, (-13, 0)),
        ({}, PAPER_RADIO, PAPER),
        (LISTED, {"cell.quantizer": "auto"}, np.add(PAPER, 18.28)),
    ],
)
def test_states_that_a_user_chose_are_kept(cell, keys, expected):
    assert states(groups(15) | {"cell": cell}, settings=keys) == pytest.approx(expected)


def test_the_capacity_and_the_floor_leave_out_the_slots_in_outage():
    """A lone UE has 7 fragments a slot whenever its gain is above 9.72 dB under its mean."""
    table = groups(60, count=1)
    table["group"][0]["traffic"] = {"packets_per_ms": 3, "packet_bits": 1}
    usable_share = math.exp(-(10**-0.972))
    assert job_for(table).bounds.capacity_share == pytest.approx(3 / 7 / usable_share)
    table["group"][0]["traffic"]["packets_per_ms"] = 6.5
    assert job_for(table).bounds.floor_w is None
    assert job_for(table, settings={"cell.outage": False}).bounds.floor_w > 0


@pytest.mark.parametrize("doppler_hz", [None, 100])
def test_a_cell_that_can_send_only_in_the_peaks_of_its_fading_uses_them(doppler_hz):
    table = groups(-25, count=1, doppler_hz=doppler_hz)
    table["group"][0]["traffic"] = {"packets_per_ms": 1, "packet_bits": 1}
    summary = api.run(table | {"cell": {"rates": [0, 1]}}, slots=1)
    usable_share = math.exp(-(10 ** ((MIN_GAIN_DB + 25) / 10)))
    assert 1 / summary["capacity_share"] == pytest.approx(usable_share, rel=0.02)
