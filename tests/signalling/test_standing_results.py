"""What standing bids achieve with no setting, also in cells that are far from the default one."""

import pytest

import slotbid
from deploy.scenario.quantizer import PAPER_RADIO
from tests.random_cells import trial


def standing(table, **options):
    return slotbid.run(table, signalling="standing", settings=PAPER_RADIO, **options)


@pytest.mark.long
def test_the_default_cell_needs_little_more_power_and_far_fewer_bits():
    standing = slotbid.run("default", slots=15_000, signalling="standing")
    per_slot = slotbid.run("default", slots=15_000, learner="price", policy="net-value")
    assert (standing["targets_met"], standing["policy"]) == (20, "max-value")
    assert standing["power_mean_w"] <= 1.03 * per_slot["power_mean_w"]
    assert standing["signalling"]["uplink_bits"] <= 0.5 < 3 == per_slot["signalling"]["uplink_bits"]
    assert "price takes its place" in standing["notes"][0]


VOICE = {"count": 8, "delay_ms": 3, "traffic": {"model": "periodic"}}
BULK = {"count": 4, "delay_ms": 300, "traffic": {"packets_per_ms": 0.065, "packet_bits": 24_000}}
HEAVY = {"count": 1, "delay_ms": 400, "channel": {"mean_db": 5}, "traffic": {"packets_per_ms": 2.3}}
NEAR, FAR = ({"count": 2, "channel": {"mean_db": mean_db}} for mean_db in (30, -5))


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "table",
    [
        {"group": [VOICE, BULK]},
        {"group": [HEAVY]},  # it sends more in a report delay than 128 fragments
        # The far UEs' fragments cost far more than 16 typical prices.
        {"cell": {"quantizer": "fitted"}, "group": [NEAR, NEAR, NEAR, FAR]},
    ],
)
def test_targets_are_met_where_a_ue_is_unlike_the_usual_one(table):
    summary = slotbid.run(table, slots=5_000, signalling="standing")
    assert summary["targets_met"] == summary["targets"]


def test_ues_that_are_all_urgent_in_a_shadow_are_still_ranked(tmp_path):
    """With one limit on the price, the voice UEs lose every slot to those with full queues."""
    (tmp_path / "shadow.csv").write_text("snr\n" + "0\n" * 3 + "-12\n" * 3 + "0\n" * 14)
    channel = {"model": "trace", "file": str(tmp_path / "shadow.csv"), "column": "snr"}
    channel |= {"sample_ms": 300, "fading": "rayleigh"}
    bulk = {"count": 3, "delay_ms": 100, "channel": channel, "traffic": {"packets_per_ms": 0.5}}
    table = {"slots": 6_000, "group": [VOICE | {"count": 4, "delay_ms": 4}, bulk]}
    assert slotbid.run(table, signalling="standing", settings=PAPER_RADIO)["targets_met"] == 7


@pytest.mark.long
@pytest.mark.parametrize(
    ("period_ms", "buffer_packets", "delay_ms", "power_w"),
    [(1, 10, 100, 0.30), (0.5, 40, 1_000, 0.65)],
)
def test_a_buffer_that_fills_quickly_loses_little(period_ms, buffer_packets, delay_ms, power_w):
    group = {"count": 1, "buffer_packets": buffer_packets, "delay_ms": delay_ms}
    group["traffic"] = {"model": "periodic", "period_ms": period_ms}
    (ue,) = standing({"group": [group]})["ues"]
    assert ue["loss_share"] < 0.01
    assert ue["power_mean_w"] < power_w


@pytest.mark.long
def test_a_small_buffer_meets_its_loss_target_in_slow_fades():
    group = {"buffer_packets": 12, "channel": {"doppler_hz": 10}}
    assert standing({"group": [group]}, slots=10_000)["targets_met"] == 20


SMALL_FRAGMENTS = {
    "cell": {"fragment_bits": 50, "rates": [0, 1, 2, 4, 8, 16, 32, 64, 128, 255]},
    "group": [
        {
            "count": 2,
            "delay_ms": 5,
            "traffic": {"model": "periodic", "period_ms": 5, "packet_bits": 6_000},
        }
    ],
}
WEAK = {
    "count": 1,
    "delay_ms": 50,
    "channel": {"mean_db": -10},
    "traffic": {"packets_per_ms": 0.05},
}
STRONG = {"count": 1, "delay_ms": 50, "channel": {"mean_db": 40}}
WIDE_STATES = {"cell": {"quantizer": "fitted", "state_bits": 5}, "group": [WEAK, STRONG]}
MANY_RATES = {"cell": {"rates": list(range(64)), "peak_power_w": 100}}


@pytest.mark.long
@pytest.mark.parametrize("table", [SMALL_FRAGMENTS, WIDE_STATES, MANY_RATES])
def test_an_unusual_radio_takes_about_the_power_of_pds(table):
    ours, pds = (slotbid.run(table, slots=10_000, signalling=s) for s in ("standing", "per-slot"))
    assert ours["targets_met"] == ours["targets"]
    assert ours["power_mean_w"] <= 1.2 * pds["power_mean_w"]


# Their packets need 1.1 of the slots, unless the meters send some of theirs in pairs.
METERS = {"count": 8, "delay_ms": 5, "traffic": {"model": "periodic", "period_ms": 12}}
UPLOADS = {"count": 3, "delay_ms": 300, "traffic": {"packets_per_ms": 0.1, "packet_bits": 20_000}}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1, 7))
def test_a_cell_that_must_pair_packets_meets_its_targets(seed):
    assert standing({"group": [METERS, UPLOADS]}, slots=8_000, seed=seed)["targets_met"] == 11


@pytest.mark.long
def test_that_cell_repays_the_debt_of_an_overloaded_start():
    uploads = UPLOADS | {"traffic": UPLOADS["traffic"] | {"packets_per_ms": 0.2}}
    uploads["changes"] = [{"slot": 700, "traffic": UPLOADS["traffic"]}]
    assert standing({"group": [METERS, uploads]}, slots=30_000)["targets_met"] == 11


def test_a_radio_whose_power_is_all_circuit_power_runs():
    keys = {"cell.circuit_power_w": 1, "cell.quantizer": "fitted", "group.channel.mean_db": 160}
    summary = slotbid.run(ues=2, slots=1_000, signalling="standing", settings=keys)
    slots_won = sum(ue["slots_won"] for ue in summary["ues"])
    assert summary["targets_met"] == 2
    assert summary["power_mean_w"] == pytest.approx(slots_won / 2 / 1_000)


@pytest.mark.long
def test_the_first_random_cells_meet_their_targets():
    results = [result for seed in range(8) if (result := trial(seed))]
    assert [is_met for is_met, _ in results] == [True] * len(results) != []
