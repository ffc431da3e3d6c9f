"""The default learner meets its targets near the floor, with no setting changed."""

import numpy as np
import pytest
from scipy import signal

from deploy.scenario.quantizer import PAPER_RADIO
from tests.rig import ratios, run_logged

SLOTS = 100_000


def halves(**second):
    return {"group": [{"count": 10}, {"count": 10, **second}]}


def few(count, packets_per_ms, **cell):
    return {
        "cell": cell,
        "group": [{"count": count, "traffic": {"packets_per_ms": packets_per_ms}}],
    }


def assert_means_so_far_keep(targets_ms, log):
    """For every UE, at every sample."""
    packets, delay_ms = np.array(log.samples).transpose(1, 0, 2)
    assert (delay_ms / np.maximum(packets, 1) / targets_ms).max() <= 1.02


@pytest.mark.long
@pytest.mark.parametrize("learner", ["pds", "price"])
def test_the_default_cell_meets_every_target_at_the_readmes_ratio_to_the_floor(learner):
    summary, _ = run_logged(slots=SLOTS, learner=learner)
    assert max(ratios(summary)) <= 1
    assert round(summary["power_mean_w"] / summary["power_floor_w"], 2) == 1.02


@pytest.mark.long
@pytest.mark.parametrize(
    ("table", "options", "most_power"),
    [
        (halves(delay_ms=25), {}, 1.12 * 1.02),
        (halves(channel={"mean_db": -8.47}), {}, 1.05 * 1.02),
        (halves(channel={"mean_db": -13}), {"policy": "surplus"}, 1.08),
        (halves(channel={"mean_db": -13}), {"policy": "net-value"}, 1.08),
    ],
    ids=["25 ms", "-8.47 dB", "surplus", "net-value"],
)
def test_targets_are_met_near_the_floor(table, options, most_power):
    summary, _ = run_logged(table, slots=SLOTS, **options)
    assert max(ratios(summary)) <= 1.02
    assert 1 < summary["power_mean_w"] / summary["power_floor_w"] <= most_power


@pytest.mark.long
@pytest.mark.parametrize(
    "table",
    [few(4, 0.3), few(20, 0.05, bandwidth_mhz=3), few(20, 0.1, bandwidth_mhz=40)],
    ids=["4 UEs", "3 MHz", "40 MHz"],
)
def test_targets_are_met_in_other_cells(table):
    assert max(ratios(run_logged(table, slots=30_000)[0])) <= 1.02


@pytest.mark.long
def test_targets_are_met_under_correlated_fading():
    # J₀(2π·31.9 Hz·1 ms) = 0.99
    summary, _ = run_logged({"group": [{"channel": {"doppler_hz": 31.9}}]}, slots=30_000)
    assert max(ratios(summary)) <= 1.02
    assert summary["power_floor_w"] is None


@pytest.mark.long
@pytest.mark.parametrize(
    ("before", "change"),
    [(0.05, {"traffic": {"packets_per_ms": 0.1}}), (0.1, {"channel": {"mean_db": -8.28}})],
    ids=["the load doubles", "the gain drops"],
)
def test_delay_returns_to_target_after_the_cell_changes(before, change):
    group = {"traffic": {"packets_per_ms": before}, "changes": [{"slot": SLOTS, **change}]}
    summary, log = run_logged({"group": [group]}, slots=SLOTS + 30_001)
    packets, delay_ms = np.subtract(log.samples[-1], log.samples[-21])  # the last 10,000 slots
    assert delay_ms.sum() / packets.sum() == pytest.approx(100, rel=0.1)
    assert max(ratios(summary)) <= 1.02


@pytest.mark.long
@pytest.mark.parametrize(
    "group",
    [
        {"count": 1, "delay_ms": 2_000, "traffic": {"packets_per_ms": 1}},
        {"count": 3, "traffic": {"model": "periodic", "period_ms": 1_000, "packet_bits": 400_000}},
        {"count": 3, "traffic": {"model": "on-off", "on_ms": 200, "off_ms": 2_000}},
    ],
    ids=["a target of 5,000 fragments", "bursts beyond the table", "long silences"],
)
def test_the_learner_copes_with_extreme_traffic(group):
    summary, _ = run_logged({"group": [group]}, slots=SLOTS)
    assert max(ratios(summary)) <= 1.02


def write_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.6f", ",", header=header, comments="")
    return {"model": "trace", "file": str(path), "time_column": 1}


@pytest.mark.long
@pytest.mark.parametrize("learner", ["pds", "price"])
def test_the_mean_so_far_keeps_its_target_through_shadowing_and_heavy_tails(tmp_path, learner):
    random = np.random.default_rng(5)
    shadow_db = signal.lfilter([0.8], [1, -0.98], random.normal(size=1_000))
    channel = write_table(tmp_path / "c.csv", "t,snr", np.arange(1_000) / 20, shadow_db)
    gaps = np.where(random.random(4_000) < 0.05, 0.05 * (1 + random.pareto(1.3, 4_000)), 0.002)
    traffic = write_table(tmp_path / "t.csv", "t,size", gaps.cumsum(), np.full(4_000, 500))
    channel |= {"column": 2, "mean_db": -2, "fading": "rayleigh"}
    groups = [
        {"count": 6, "channel": channel, "traffic": traffic | {"size_column": 2}},
        {"count": 6, "delay_ms": 60, "traffic": {"model": "on-off"}},
        {"count": 3, "channel": {"doppler_hz": 5}, "traffic": {"packets_per_ms": 0.002}},
    ]
    summary, log = run_logged({"group": groups}, slots=40_000, learner=learner)
    assert max(ratios(summary)) <= 1.02
    assert_means_so_far_keep([ue["delay_target_ms"] for ue in summary["ues"]], log)


@pytest.mark.long
@pytest.mark.parametrize(("fade_db", "radio"), [(-30, PAPER_RADIO), (-15, {})])
def test_the_mean_so_far_keeps_its_target_through_a_fade_of_many_seconds(fade_db, radio):
    fade = {"slot": 30_000, "channel": {"mean_db": fade_db}}
    table = {"group": [{"count": 1, "channel": {"mean_db": 5}, "changes": [fade]}]}
    _, log = run_logged(table, slots=36_001, settings=radio)
    assert_means_so_far_keep(100, log)
