"""With a bounded buffer, loss is a second target."""

import math

import pytest

from deploy import api
from deploy.results.record.folder import open_record
from deploy.results.report.page import render_report
from deploy.scenario.config import configure
from protocol.radio import Radio
from protocol.scenario import CellSettings
from tests.rig import compare_here, lone_ue, run_logged
from ue.learners.loss import LossPrice, price_table

SMALL = {"slots": 6_000, "group": [{"count": 5, "buffer_packets": 6}]}


@pytest.mark.long_after_first
@pytest.mark.parametrize("options", [{}, {"policy": "net-value"}, {"signalling": "standing"}])
def test_the_learners_keep_the_loss_target(options):
    summary, _ = run_logged(SMALL, **options)
    for ue in summary["ues"]:
        offered = ue["packets_arrived"] + ue["packets_dropped"]
        assert ue["loss_share"] == ue["packets_dropped"] / offered <= 0.01
    assert summary["targets_met"] == 5


def test_a_looser_loss_target_is_used_to_save_power():
    strict, loose = (run_logged(SMALL, settings={"group.loss": loss})[0] for loss in (0.01, 0.1))
    assert all(0.03 < ue["loss_share"] <= 0.1 for ue in loose["ues"])
    assert loose["power_mean_w"] < 0.8 * strict["power_mean_w"]


@pytest.mark.long
def test_a_ue_that_keeps_its_delay_by_dropping_has_missed(tmp_path):
    settings = {"cell.peak_power_w": 0.1, "slots": 1_000, "group.delay_ms": 1_000}
    summary = api.run(SMALL, settings=settings, out=tmp_path)
    assert all(ue["delay_mean_ms"] < 1_000 and ue["loss_share"] > 0.5 for ue in summary["ues"])
    assert [ue["target_met"] for ue in summary["ues"]] == [False] * 5
    page = render_report(open_record(tmp_path))
    assert all(
        text in page for text in ("<th>loss</th>", "<h2>Loss</h2>", "missed the loss target")
    )


def test_the_tuner_does_not_win_by_dropping():
    table = {"slots": 600, "group": [{"count": 2, "buffer_packets": 4, "loss": 0.05}]}
    (row,) = compare_here(configure(table), ["round-robin"], "full").rows
    assert row["loss_share"] < 0.1


def test_the_price_rises_with_each_drop_and_falls_with_each_packet():
    radio, ue = Radio(CellSettings()), lone_ue(buffer_packets=3, loss=0.01)
    price = LossPrice(ue, radio)
    for _ in range(3):
        ue.queue.add(0, 1)
    ue.queue.dropped = 5
    rise = math.exp(0.1 * (5 - 0.7 * 0.01 * 3))
    assert price.price_w() == pytest.approx(2 * radio.typical_price() * rise)


@pytest.mark.parametrize("circuit_w", [0, 2])
@pytest.mark.parametrize("price_w", [0.05, 0.3, 0.7, 3])
def test_the_bid_at_a_price_has_the_highest_net_value(circuit_w, price_w):
    radio = Radio(CellSettings(circuit_power_w=circuit_w))
    best = [
        max(range(min(top, 6) + 1), key=lambda rate: price_w * rate - powers_w[rate])
        for top, powers_w in zip(radio.top_bids, radio.power_w, strict=True)
    ]
    assert price_table(radio).bids(0, price_w, 6) == best
