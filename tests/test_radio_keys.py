"""Sub-bands, stale states, failures, the gap and circuit power, against independent answers."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from basestation.channel.fading import make_gains
from basestation.policies.catalogue import POLICIES
from deploy import api
from deploy.scenario.bounds.optimum import optimum_w
from deploy.scenario.quantizer import PAPER_RADIO
from protocol.codec import decode_downlink, encode
from protocol.messages import Hello, Refuse, Welcome
from protocol.models import Rayleigh
from protocol.scenario import CellSettings
from tests.rig import Net, balanced, channels_of, job_for, options_for, ratios, run_logged
from ue.learners.catalogue import LEARNERS

MOVING = {"count": 5, "delay_ms": 30, "channel": {"doppler_hz": 30, "profile": "eva"}}
KEYS = {
    "subbands": 3,
    "feedback_slots": 4,
    "errors": True,
    "margin_db": 2,
    "snr_gap_db": 3,
    "circuit_power_w": 0.5,
    "quantizer": "fitted",
}


@pytest.mark.parametrize(("doppler_hz", "margin_db"), [(10, 0), (30, 1), (30, 3)])
def test_failures_follow_the_joint_states_of_the_old_and_the_true_gain(doppler_hz, margin_db):
    cell = {"feedback_slots": 4, "margin_db": margin_db}
    job = job_for({"cell": cell, "group": [{"count": 40, "channel": {"doppler_hz": doppler_hz}}]})
    failed = channels_of(job, 8_000)[1]

    # Given the old gain x, the true one is noncentral χ² with two degrees of freedom.
    rho = special.j0(2 * np.pi * doppler_hz * 4e-3) ** 2
    edges = [0, *10 ** ((np.array(job.scenario.cell.edges_db) + 3.28) / 10), 30]
    needs = 10 ** ((np.array(job.scenario.cell.states_db) + 3.28 - margin_db) / 10)

    def density(x, need):
        return np.exp(-x) * stats.ncx2.cdf(2 * need / (1 - rho), 2, 2 * rho * x / (1 - rho))

    exact = sum(
        integrate.quad(density, *edges[n : n + 2], (need,))[0] for n, need in enumerate(needs)
    )
    assert np.mean(failed) == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    ("profile", "expected"), [("epa", 0.96), ("eva", 0.44), ("etu", 0.40), (None, 0)]
)
def test_subbands_are_correlated_as_their_taps_say(profile, expected):
    # |Σ pₗ·exp(−2πi·Δf·τₗ)|², worked out for Δf = 0.72 MHz.
    cell = CellSettings(subbands=2, bandwidth_mhz=1.44)
    gains = make_gains(Rayleigh(mean_db=0, profile=profile), cell, 1, range(20), {})(
        np.arange(5_000)
    )
    assert np.corrcoef(gains.reshape(2, -1))[0, 1] == pytest.approx(expected, abs=0.015)
    assert gains.mean() == pytest.approx(1, abs=0.02)


def test_a_subband_has_one_sender_and_costs_its_share_of_the_noise():
    summary, log = run_logged({"cell": {"subbands": 4, "fragment_bits": 500}}, slots=2_000)
    slots, ues, bids, states, bands, _, _ = np.array([r for r in log.slot_rows if r[2]]).T
    assert (
        len({*zip(slots, bands, strict=True)}) == len({*zip(slots, ues, strict=True)}) == len(slots)
    )
    assert np.bincount(slots).max() == 4
    gains = 10 ** (np.array(CellSettings().states_db)[states] / 10)
    energy = ((2 ** (bids * 4 * 500 / 10_000) - 1) / (4 * gains)).sum()
    assert summary["power_mean_w"] == pytest.approx(energy / 20 / 2_000)


def test_the_gap_scales_a_baselines_power_and_its_floor_exactly():
    plain = api.run(slots=1_500, policy="m-lwdf")
    gapped = api.run(
        {"cell": {"snr_gap_db": 10, "peak_power_w": 100}}, slots=1_500, policy="m-lwdf"
    )
    assert gapped["digest"] == plain["digest"]
    for key in ("power_mean_w", "power_floor_w"):
        assert gapped[key] == pytest.approx(10 * plain[key], rel=1e-5)


def test_circuit_power_is_spent_in_each_slot_sent_in():
    summary = api.run({"cell": {"circuit_power_w": 0.3, "errors": True}}, ues=4, slots=2_000)
    for ue in summary["ues"]:
        circuit_w = ue["power_mean_w"] - ue["power_radiated_w"]
        assert circuit_w == pytest.approx(0.3 * ue["slots_won"] / 2_000)


@pytest.mark.long
@pytest.mark.parametrize(("circuit_w", "delay_ms"), [(0.3, 10), (3, 10)])
def test_one_ue_with_circuit_power_is_within_five_percent_of_its_optimum(circuit_w, delay_ms):
    def table(packets_per_ms):
        traffic = {"packets_per_ms": packets_per_ms, "packet_bits": 4_000}
        group = {"count": 1, "delay_ms": delay_ms, "traffic": traffic}
        return {"cell": {"circuit_power_w": circuit_w}, "group": [group]}

    (ue,) = run_logged(table(0.4), slots=60_000)[0]["ues"]
    best_w = optimum_w(job_for(table(ue["packets_arrived"] / 60_000)).scenario, ue["delay_mean_ms"])
    assert ue["target_met"]
    assert 0.99 < ue["power_mean_w"] / best_w < 1.05


@pytest.mark.long
def test_under_failures_fragments_are_conserved_and_targets_are_met():
    group = {"channel": {"doppler_hz": 30}, "traffic": {"packets_per_ms": 0.05}}
    summary, _ = run_logged({"cell": {"feedback_slots": 4}, "group": [group]}, slots=20_000)
    assert summary["failed_share"] > 0.3
    assert balanced(summary)
    assert max(ratios(summary)) <= 1.02
    assert (summary["power_floor_w"], summary["capacity_share"]) == (None, None)


@pytest.mark.long
@pytest.mark.parametrize(
    ("cell", "scheduler"),
    [
        *(({key: value}, {}) for key, value in KEYS.items()),
        *((KEYS, options_for(name)) for name in POLICIES.built_in),
        *((KEYS, {"learner": name}) for name in LEARNERS.built_in),
    ],
    ids=lambda table: "all" if table is KEYS else "".join(f"{k}={v}" for k, v in table.items()),
)
def test_each_key_and_each_scheduler_gives_one_schedule_in_any_layout(cell, scheduler):
    table = {"slots": 600, "cell": cell, "group": [MOVING | {"buffer_packets": 4}]}
    together, net = run_logged(table, **scheduler)[0], Net(table, **scheduler)
    for count in (1, 3, 1):
        net.join(count)
    apart = net.finish()
    assert (apart["digest"], apart["ues"]) == (together["digest"], together["ues"])
    assert together["complete"]
    assert balanced(together)


def test_a_fitted_quantizer_has_equally_likely_states():
    groups = [{"count": 5, "channel": {"mean_db": 30}}, {"count": 15, "channel": {"mean_db": 15}}]
    job = job_for({"cell": {"quantizer": "fitted", "state_bits": 4}, "group": groups})
    states = channels_of(job, 4_000)[0].ravel()
    assert np.bincount(states) / len(states) == pytest.approx([1 / 16] * 16, rel=0.1)


def test_a_full_buffer_drops_and_counts():
    # Ten packets a slot of one fragment each, of which the top rate carries seven.
    traffic = {"model": "periodic", "period_ms": 0.1}
    group = {"count": 1, "buffer_packets": 20, "channel": {"mean_db": 60}, "traffic": traffic}
    summary = api.run({"group": [group]}, slots=100, learner="greedy", settings=PAPER_RADIO)
    (ue,) = summary["ues"]
    assert (ue["fragments_sent"], ue["fragments_queued"], ue["packets_dropped"]) == (700, 13, 287)
    assert "dropped 287 packets" in " ".join(summary["notes"])


@pytest.mark.parametrize(
    ("cell", "message"),
    [({"feedback_slots": 4}, "independent from slot to slot"), ({"state_bits": 4}, "for a fitted")],
)
def test_keys_that_make_no_sense_together_are_named(cell, message):
    with pytest.raises(api.InputError, match=message):
        api.run({"cell": cell})


@pytest.mark.parametrize(
    ("cell", "answer"),
    [({}, Welcome), ({"quantizer": "fitted", "errors": True}, Welcome), ({"subbands": 2}, Refuse)],
)
def test_a_ue_of_the_first_release_joins_or_is_told_why_not(cell, answer):
    station = Net({"cell": cell}).station
    station.receive(b"old", encode(Hello(token=b"12345678")), 0.0)
    ((_, frame),) = station.outbox
    assert isinstance(decode_downlink(frame), answer)
    assert (b"subbands" in frame) == (answer is Refuse)
    assert not any(key in frame for key in (b"quantizer", b"errors", b"buffer_packets", b"profile"))
