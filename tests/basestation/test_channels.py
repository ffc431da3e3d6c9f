import numpy as np
import pytest
from scipy import special, stats

from basestation.channel.fading import make_gains
from deploy.scenario.quantizer import PAPER_RADIO
from protocol.models import Rayleigh, Rician
from protocol.scenario import CellSettings
from tests.rig import channels_of, job_for


def states_of(group, slots):
    return channels_of(job_for({"group": [group]}, settings=PAPER_RADIO), slots)[0]


def test_the_quantizer_sees_the_exponential_law():
    counts = np.bincount(states_of({}, 10_000).ravel())
    law = np.array([0.2612, 0.1968, 0.1742, 0.1393, 0.1048, 0.0715, 0.0403, 0.0120])
    assert stats.chisquare(counts, law / law.sum() * counts.sum()).pvalue > 0.001


@pytest.mark.parametrize("doppler_hz", [None, 80])
def test_rician_amplitudes_follow_the_rice_law(doppler_hz):
    gains = make_gains(
        Rician(mean_db=0, k_db=6, doppler_hz=doppler_hz), CellSettings(), 1, range(10), {}
    )
    k = 10**0.6
    rice = stats.rice((2 * k) ** 0.5, scale=(2 * k + 2) ** -0.5)
    assert stats.kstest(gains(np.arange(20_000)).ravel() ** 0.5, rice.cdf).statistic < 0.01


@pytest.mark.long_after_first
@pytest.mark.parametrize("doppler_hz", [10, 31.9, 100])
def test_each_ues_fading_has_clarkes_autocorrelation(doppler_hz):
    model = Rayleigh(mean_db=0, doppler_hz=doppler_hz)
    gains = make_gains(model, CellSettings(), 1, range(8), {})(np.arange(60_000))[0]
    assert gains.mean(axis=0) == pytest.approx(1, abs=0.03)
    # The power's correlation is the square of the amplitude's, J₀(2π·f·τ).
    lags = np.array([1, 3, 10, 30])
    theory = special.j0(2 * np.pi * doppler_hz * lags / 1e3) ** 2
    measured = np.array([[np.corrcoef(g[lag:], g[:-lag])[0, 1] for lag in lags] for g in gains.T])
    assert 1 - measured[:, 0] == pytest.approx(1 - theory[0], rel=0.1)
    assert measured.mean(axis=0) == pytest.approx(theory, abs=0.05)
    assert np.abs(np.corrcoef(gains.T) - np.eye(8)).max() < 0.15


def test_a_trace_holds_through_gaps_loops_and_starts_each_ue_elsewhere(tmp_path):
    (tmp_path / "t.csv").write_text("ms,snr\n0,-20\n2,-3.28\n4,n/a\n6,9\n8,0\n")
    channel = {"model": "trace", "file": str(tmp_path / "t.csv"), "column": 2, "time_column": 1}
    first, second = states_of({"count": 2, "channel": channel}, 12).T.tolist()
    assert first == [0, 0, 3, 3, 3, 3, 7, 7, 5, 5, 0, 0]
    assert second == first[5:10] + first[:7]


def test_a_change_takes_effect_in_its_slot():
    change = {"slot": 3, "channel": {"mean_db": 100}}
    states = states_of({"count": 1, "channel": {"mean_db": -100}, "changes": [change]}, 5)
    assert states.ravel().tolist() == [0, 0, 0, 7, 7]


@pytest.mark.parametrize("feedback_slots", [3, 5_000])
def test_a_stale_state_tells_of_a_change_only_after_its_age(feedback_slots):
    good, bad = ({"mean_db": db, "doppler_hz": 1} for db in (100, -100))
    group = {"count": 1, "channel": good, "changes": [{"slot": 100, "channel": bad}]}
    job = job_for({"cell": {"feedback_slots": feedback_slots}, "group": [group]})
    states, would_fail = (rows[:, 0].tolist() for rows in channels_of(job, 6_000))
    assert (states.index(0), would_fail.index(True)) == (100 + feedback_slots, 100)
