"""What reports cost, held against counts from the slot log."""

import pandas as pd
import pytest

import slotbid
from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_cell
from deploy.results.record.folder import open_record
from deploy.results.report.page import render_report
from deploy.scenario.config import configure
from deploy.studies.sweep import sweep
from tests.rig import Net, compare_here, study_here
from tests.viewer import Viewer

SCHEMES = ("per-slot", "standing", "bsr")
COSTLY = {"cell.report_power_w": 0.25}


def logged(folder, table=None, **options):
    config = configure(table, settings=COSTLY, **options)
    summary, _ = run_cell(config, Layout(0), RunOptions(out=folder, slot_log=True))
    return summary.as_dict(), *(pd.read_csv(folder / name) for name in ("slots.csv", "reports.csv"))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_packet_that_is_sent_by_itself_costs_one_report(scheme, tmp_path):
    group = {"count": 1, "learner": "greedy", "traffic": {"model": "periodic", "period_ms": 50}}
    table = {"slots": 1_000, "cell": {"outage": False}, "group": [group]}
    summary, slots, _ = logged(tmp_path, table, signalling=scheme)
    assert slots.ue.count() == 20
    assert summary["power_signalling_w"] == pytest.approx(0.25 * 20 / 1_000)
    assert summary["power_mean_w"] == pytest.approx((slots.power_w.sum() + 0.25 * 20) / 1_000)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("policy", [None, "round-robin"])
def test_each_ue_pays_for_its_reports_alone_and_the_schedule_stays(scheme, policy, tmp_path):
    options = {"ues": 6, "slots": 600, "signalling": scheme, "policy": policy}
    summary, slots, reports = logged(tmp_path, **options)
    for ue in summary["ues"]:
        energy = 0.25 * reports.alone[reports.ue == ue["id"]].sum()
        assert ue["power_signalling_w"] * 600 == pytest.approx(energy) != 0
        energy += slots.power_w[slots.ue == ue["id"]].sum()
        assert ue["power_mean_w"] * 600 == pytest.approx(energy)
    riding = reports[reports.alone == 0]
    assert len(riding.merge(slots, on=["slot", "ue"])) == summary["signalling"]["reports_with_data"]
    free = slotbid.run(**options)
    assert (free["digest"], free["power_signalling_w"]) == (summary["digest"], 0)
    assert free["power_mean_w"] == pytest.approx(
        summary["power_mean_w"] - summary["power_signalling_w"]
    )


@pytest.mark.long
def test_the_dashboard_the_report_and_the_studies_show_it(tmp_path):
    summary, _, _ = logged(tmp_path, ues=3, slots=200)
    signalling_w = summary["power_signalling_w"]
    page = render_report(open_record(tmp_path))
    assert f"{signalling_w:.4g} W of the power is signalling" in page
    assert "circuit power" not in page

    net = Net(ues=3, slots=200, settings=COSTLY)
    net.join(3)
    net.finish()
    assert f"{signalling_w:.3g} W of the power" in Viewer(net).text()

    config = configure(None, ues=3, slots=200, settings=COSTLY)
    study = study_here()
    for table in (
        compare_here(config, ["pds"], "none", study),
        sweep(study, config, {"seed": [1]}).runs,
    ):
        (row,) = table.rows
        assert row["power_signalling_w"] == pytest.approx(signalling_w)


def test_an_agent_pays_for_a_bid_that_loses():
    table = {"slots": 60, "cell": {"report_power_w": 0.25}}
    table["group"] = [{"count": 3, "traffic": {"packets_per_ms": 1}}]
    env, powers_w, is_over = slotbid.UeEnv(table), [], False
    env.reset(seed=1)
    while not is_over:
        _, _, _, is_over, info = env.step(2)
        powers_w.append(info["power_w"])
    assert 0.25 in powers_w
    assert sum(powers_w) / 60 == pytest.approx(env.summary()["ues"][0]["power_mean_w"])
