"""M-LWDF without power control."""

import pandas as pd
import pytest

from deploy import api
from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_cell
from deploy.scenario.config import configure

AT_PEAK = {"cell.policy_options.at_peak": 1, "cell.peak_power_w": 3}


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"cell.signalling": "bsr"},
        {"cell.subbands": 2, "cell.feedback_slots": 2, "group.channel.doppler_hz": 30},
    ],
)
def test_its_energy_is_the_peak_power_times_its_transmissions(more):
    options = {"policy": "m-lwdf", "ues": 5, "slots": 700}
    summary = api.run(**options, settings=AT_PEAK | more)
    for ue in summary["ues"]:
        assert ue["slots_won"] > 20
        assert ue["power_mean_w"] * 700 == pytest.approx(3 * ue["slots_won"])
        assert ue["power_true_w"] == ue["power_radiated_w"] == ue["power_mean_w"]
    controlled = api.run(**options, settings=AT_PEAK | more | {"cell.policy_options.at_peak": 0})
    assert controlled["digest"] == summary["digest"]
    assert controlled["power_mean_w"] < summary["power_mean_w"]


def test_the_slot_log_and_a_warm_up_count_a_groups_cap_and_the_circuit(tmp_path):
    cell = {"warmup_slots": 200, "group": [{"count": 1}, {"count": 1, "power_cap_w": 2}]}
    settings = AT_PEAK | {"cell.circuit_power_w": 0.5}
    config = configure(cell, policy="m-lwdf", slots=600, settings=settings)
    summary, _ = run_cell(config, Layout(0), RunOptions(out=tmp_path, slot_log=True))
    log = pd.read_csv(tmp_path / "slots.csv").dropna(subset="ue")
    assert log.groupby("ue").power_w.unique().map(list).tolist() == [[3.5], [2.5]]
    energies = log[log.slot >= 200].groupby("ue").power_w.sum()
    assert [ue.power_mean_w * 400 for ue in summary.ues] == pytest.approx(energies.tolist())
