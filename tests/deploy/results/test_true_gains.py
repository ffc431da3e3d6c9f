"""The power at the true gains, the data sent below its state's gain, and their remedies."""

import re

import numpy as np
import pytest
from scipy.special import exp1

from basestation.channel.fading import make_gains
from deploy import api
from deploy.scenario.file import parse_value
from deploy.scenario.quantizer import PAPER_RADIO
from tests.rig import job_for, run_logged

SLOW_FADES = {
    "cell": {"policy": "net-value", "quantizer": "paper", "outage": False},
    "group": [{"count": 4, "delay_ms": 20, "channel": {"mean_db": -6, "doppler_hz": 3}}],
}


def steady(count, mean_db):
    return {"count": count, "channel": {"model": "rician", "k_db": 12, "mean_db": mean_db}}


def gain_note(summary):
    return next((note for note in summary["notes"] if "true gain" in note), None)


def followed(note):
    advice = re.findall(r"--set '?([\w.]+)=([^ ']*[^ '.,])", note)
    return {key: parse_value(value) for key, value in advice}


@pytest.mark.parametrize(
    "radio", [{}, {"margin_db": 2, "subbands": 2, "feedback_slots": 50, "errors": False}]
)
def test_both_figures_follow_from_the_slot_log_and_shannons_formula(radio):
    table = SLOW_FADES | {"cell": radio | {"quantizer": "paper", "outage": False}, "slots": 2_000}
    setup, (summary, log) = job_for(table).scenario, run_logged(table)
    cell, margin = setup.cell, 10 ** (setup.cell.margin_db / 10)
    gains = make_gains(setup.group[0].channel, cell, 1, range(4), {})(np.arange(2_000))
    energy, sent, below = np.zeros((3, 4))
    for slot, ue, rate, state, subband, *_ in (row for row in log.slot_rows if row[1] >= 0):
        gain, bands = gains[subband, slot, ue], cell.subbands
        energy[ue] += margin * (2 ** (rate * bands / 5) - 1) / (bands * gain)
        sent[ue] += rate
        below[ue] += rate * (margin * gain < 10 ** (cell.states_db[state] / 10))
    assert [ue["power_true_w"] for ue in summary["ues"]] == pytest.approx(energy / 2_000)
    assert [ue["below_gain_share"] for ue in summary["ues"]] == pytest.approx(below / sent)
    assert below.sum() > 0


def test_the_default_cell_has_no_such_note():
    assert not gain_note(api.run(slots=2_000))


def test_the_note_at_8_db_gives_the_size_of_the_error():
    note = gain_note(api.run(slots=2_000, settings=PAPER_RADIO | {"group.channel.mean_db": 8}))
    # Nearly all is sent above the top edge of 2.08, where E[2.08/x] is a·e^a·E₁(a).
    a = 2.08 / 6.31
    factor = float(re.search(r"about (\S+) times too high", note)[1])
    assert factor == pytest.approx(1 / (a * np.exp(a) * exp1(a)), rel=0.05)


def test_data_below_its_gain_is_named_and_the_remedy_leaves_none():
    summary = api.run(SLOW_FADES, slots=2_000)
    assert min(ue["below_gain_share"] for ue in summary["ues"]) > 0.02
    mended = api.run(SLOW_FADES, slots=2_000, settings=followed(gain_note(summary)))
    assert {ue["below_gain_share"] for ue in mended["ues"]} == {0}


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        (None, {"group.channel.mean_db": 8}),
        ("traces", {"group.channel.mean_db": 15}),
        ({"group": [steady(10, 0), steady(1, 15), steady(9, 30)]}, {}),
        ({"group": [steady(10, 0), steady(1, 15), steady(9, 30)]}, {"cell.quantizer": "fitted"}),
    ],
    ids=["8 dB", "a trace", "three groups", "a wide bin"],
)
def test_the_remedy_for_a_coarse_quantizer_removes_the_error(scenario, settings):
    settings = PAPER_RADIO | settings
    note = gain_note(api.run(scenario, slots=1_000, settings=settings))
    mended = api.run(scenario, slots=1_000, settings=settings | followed(note))
    assert max(ue["power_radiated_w"] / ue["power_true_w"] for ue in mended["ues"]) < 1.5
