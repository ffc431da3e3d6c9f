"""Budgets in the dashboard, Prometheus, the report, the studies and the environments."""

import re

import gymnasium
import pandas as pd
import pytest

import slotbid as api
from deploy.results.dashboard.prometheus import metrics_of
from deploy.results.own_files import StudyFolder
from deploy.results.record.folder import open_record
from deploy.results.report.plots import plots
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from deploy.studies import compare as comparing
from deploy.studies import sweep as sweeping
from deploy.studies.advice.search import advise
from deploy.studies.advice.trials import Trials
from deploy.studies.capacity import Capacity, capacities
from deploy.studies.engine.runner import Runner
from deploy.studies.frontier import frontier
from deploy.studies.schedulers import scheduler_points
from deploy.studies.vary import VariedTable
from protocol.query import Page, Query, Watch
from tests.budgets.test_keeping import VOICE_AND_BULK
from tests.deploy.dashboard.test_views import SIZES, TOUR, paused_at
from tests.deploy.studies.test_figures import check_pdf
from tests.rig import Here, compare_here, setting_of, study_here
from tests.viewer import Viewer, marked_rate

SHORT = VOICE_AND_BULK | {"slots": 1_000}


def test_the_dashboard_and_prometheus_show_each_budget_and_who_misses_it():
    net = paused_at(1_100, table=VOICE_AND_BULK)
    viewer, figures = Viewer(net, 140, 45), net.station.statistics.table().figures
    assert re.search(r"voice .* 0 of 6 met .* 6 +98\.00% +\d\d\.\d\d%", viewer.text())
    assert len(re.findall(r"voice +overdue", viewer.press("2").text())) == 6
    page = viewer.press("Enter", "d").text()
    assert "98% in 6 ms" in page
    assert ("Late packets to spare" in page, "Credit" in page) == (True, False)
    snapshot = viewer.send(Watch(query=Query(groups=Page(0, 9), ues=Page(0, 10))))
    metrics = {each.name: [s.value for s in each.samples] for each in metrics_of(snapshot)}
    assert metrics["slotbid_ue_within_share"] == figures.within_share[:6].tolist()
    assert metrics["slotbid_group_budget_seconds"] == [0.006]
    assert metrics["slotbid_group_delay_target_seconds"] == [0.1]


@pytest.mark.long_after_first
@pytest.mark.parametrize("size", SIZES)
def test_no_view_of_a_cell_with_budgets_shows_nan_or_leaves_its_terminal(size):
    viewer = Viewer(paused_at(600, table=VOICE_AND_BULK, signalling="standing"), *size)
    for key in TOUR:
        text = viewer.press(key).text()
        assert not re.search(r"\bnan\b", text)
        assert max(map(len, text.splitlines())) <= size[0]


@pytest.mark.parametrize("keys", [{}, {"delay_ms": 60}])
def test_a_paused_ue_marks_the_rate_that_it_bid(keys):
    table = {"group": [{"count": 2, "budget_ms": 20, "traffic": {"packets_per_ms": 0.6}} | keys]}
    net = paused_at(200, table=table)
    viewer, bids = Viewer(net, 140, 50).press("2", "Enter"), set()
    for _ in range(15):
        net.station.step(net.now)
        net.until(lambda: net.station.phase == "paused")
        bids.add(bid := net.station.cell.decisions[-1].bids[0])
        assert marked_rate(viewer.text()) == bid
    assert len(bids) > 2


def test_the_report_draws_a_groups_tail_through_its_late_share_at_the_budget(tmp_path):
    summary = api.run(SHORT, out=tmp_path / "run")
    drawn = {title: figure for title, _, figure in plots(open_record(tmp_path / "run"), [])}
    (axes,) = drawn["Delay distribution"].axes
    voice, _ = (line for line in axes.lines if line.get_linewidth() == 2)
    at_budget = voice.get_ydata()[voice.get_xdata() <= 6][-1]
    assert at_budget == pytest.approx(100 * (1 - summary["groups"][0]["within_share"]))
    (mark,) = (line for line in axes.lines if line.get_marker() == "D")
    assert (axes.get_yscale(), *mark.get_xydata()[0]) == ("log", 6, pytest.approx(2))
    assert "Late packets" in drawn


def test_compare_pools_each_groups_delays_over_the_seeds(tmp_path):
    points = scheduler_points(configure(SHORT), ["price", "standing"])
    found = comparing.compare(study_here(2), points, "none")
    found.write(StudyFolder(tmp_path, "compare", comparing.FILES))
    tails = pd.read_csv(tmp_path / "delays.csv").query("group == 'voice' and delay_ms <= budget_ms")
    groups = pd.read_csv(tmp_path / "groups.csv").query("group == 'voice'")
    late = tails.groupby("scheduler").later_share.last()
    assert late.tolist() == pytest.approx((1 - groups.within_share).tolist())
    assert late["price"] > 0.02 > late["standing"]
    assert (tmp_path / "delays.pdf").exists()


@pytest.mark.long
def test_fixed_price_gets_the_full_search_unasked_and_beats_a_capped_rival():
    table = {"slots": 800, "group": [{"count": 3, "budget_ms": 20, "within": 0.9}]}
    fixed, capped = compare_here(configure(table), ["fixed-price", "m-lwdf"], "quick").rows
    assert fixed["tuning"] == "tuned"
    assert fixed["within_share"] > 0.9
    assert fixed["power_adjusted_w"] < capped["power_adjusted_w"]
    again = api.run(table, policy="fixed-price", settings=setting_of(fixed["setting"]))
    assert again["power_mean_w"] == fixed["power_mean_w"]


def test_frontier_scales_a_budget():
    table = {"slots": 1_500, "group": [{"count": 2, "budget_ms": 40}]}
    short, long = frontier(study_here(), configure(table), ["standing"], [10, 40]).rows
    assert short["delay_mean_ms"] < 10 < long["delay_mean_ms"] < 40
    assert short["power_adjusted_w"] > long["power_adjusted_w"]


@pytest.mark.long
def test_advice_for_a_budget_is_standing_bids_or_else_a_longer_budget():
    config = configure(VOICE_AND_BULK)
    mildest, own = advise(prepare(config), Trials(Runner(Here()), 1, config, lambda _: None))
    assert mildest.remedy["cell.signalling"] == "standing"
    assert list(own.remedy) == ["group.voice.budget_ms"]
    assert api.run(VOICE_AND_BULK, settings=own.remedy)["targets_met"] == 10


def test_the_capacity_of_a_cell_whose_turns_can_be_counted(tmp_path):
    """A packet fills a slot, and each UE has one in every five slots."""
    traffic = {"model": "periodic", "period_ms": 5, "packet_bits": 14_000}
    table = {
        "slots": 800,
        "cell": {"quantizer": "paper", "outage": False, "peak_power_w": 1_000},
        "group": [{"budget_ms": 12, "traffic": traffic}],
    }
    config = configure(table, policy="m-lwdf")
    found = sweeping.sweep(study_here(), config, {"ues": [6, 4, 5, 7]})
    found.write(StudyFolder(tmp_path, "sweep", sweeping.FILES))
    (row,) = pd.read_csv(tmp_path / "capacity.csv").itertuples()
    assert (row.capacity_ues, row.next_ues, row.too_few_packets) == (5, 6, False)
    assert found.means.frame.satisfied_share.tolist() == [0, 1, 1, 0]
    check_pdf(tmp_path / "capacity.pdf")
    short = sweeping.sweep(study_here(), config.set({"slots": 100}), {"group.count": [4]})
    assert "too few packets" in short.capacity.sentences()[0]


@pytest.mark.parametrize(
    ("met", "capacity", "words"),
    [
        ([10, 18, 26], 20, "20 UEs, with 90%"),
        ([8, 0, 0], None, "below 10"),
        ([10, 20, 27], 30, "at least 30"),
        ([8, 20, 0], 20, "some smaller number"),
    ],
)
def test_the_capacity_is_the_most_ues_of_which_nine_tenths_are_satisfied(met, capacity, words):
    rows = [
        {"cell.policy": "own", "ues": ues, "targets": ues, "targets_met": count, "notes": []}
        for ues, count in zip((10, 20, 30), met, strict=True)
    ]
    shares = VariedTable(rows, ["ues", "cell.policy"])
    found = capacities(shares)
    assert [row["capacity_ues"] for row in found.rows] == [capacity]
    assert words in Capacity(shares, found).sentences()[0]


def test_other_groups_do_not_make_up_for_the_one_whose_capacity_is_sought():
    groups = [{"name": "hurried", "budget_ms": 1}, {"traffic": {"packets_per_ms": 0.02}}]
    config = configure({"slots": 1_000, "group": groups}, policy="m-lwdf")
    found = sweeping.sweep(study_here(), config, {"group.hurried.count": [1]})
    assert found.means.rows[0]["satisfied_share"] == 20 / 21
    assert found.capacity.found.rows[0]["capacity_ues"] is None


def test_an_environment_charges_each_late_packet_once():
    table = {"slots": 300, "group": [{"count": 2, "budget_ms": 5, "within": 0.9}]}
    env = gymnasium.make("slotbid:slotbid/UE-v0", scenario=table)
    env.reset(seed=1)
    steps = [env.step(7 * (slot % 10 == 0)) for slot in range(300)]
    late = sum(info["late_packets"] for *_, info in steps)
    assert late == steps[-1][-1]["summary"]["ues"][0]["packets_late"] > 5
    for _, reward, *_, info in (step for step in steps if not step[-1]["power_w"]):
        assert reward == pytest.approx(-10 * info["late_packets"])
