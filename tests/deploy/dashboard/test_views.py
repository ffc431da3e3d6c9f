"""What the dashboard shows, against the summary and the log of the same run."""

import re
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from rich.cells import cell_len
from rich.segment import Segment

from deploy.results.dashboard.fallbacks import in_ascii
from deploy.results.dashboard.styles import GOOD
from deploy.results.dashboard.views.base import mean_delays_ms
from deploy.results.dashboard.views.help import KEYS
from deploy.results.diagnosis.result import result_of
from protocol.query import MAX_ROWS, SORT_KEYS, Page, Query, Watch
from tests.commands import ROOT
from tests.rig import Net, SlowNet, job_for
from tests.viewer import Viewer

SIZES = [(60, 20), (80, 24), (120, 40), (200, 60)]
TOUR = ["1", "2", "Enter", "d", "Esc", "3", "4", "5", "?"]
NAMES = ["[/b]\x1b[2J", "基地局" * 9]
CELLS = {
    "default": {},
    "urban": {"table": "urban"},
    "crowd": {"table": "crowd"},
    "standing": {"signalling": "standing", "settings": {"group.buffer_packets": 9}},
    "names": {"table": {"group": [{"name": name, "count": 2} for name in NAMES]}},
}


def paused_at(slot, **options):
    net = Net(**options)
    net.join(net.station.job.scenario.ues)
    net.until_slot(slot)
    net.station.pause(net.now)
    net.until(lambda: net.station.phase == "paused")
    return net


@cache
def shared(name):
    return paused_at(1_100, **CELLS[name])


def row_of(text, first_word):
    return next(w for line in text.splitlines()[3:] if (w := line[1:].split())[:1] == [first_word])


@pytest.mark.long_after_first
@pytest.mark.parametrize("name", CELLS)
def test_every_view_fills_its_terminal_with_plain_numbers_and_inert_text(name, monkeypatch):
    def uncut(line, length, style=None):
        assert cell_len("".join(segment.text for segment in line).rstrip()) <= length
        return adjust(line, length, style)

    adjust = Segment.adjust_line_length
    monkeypatch.setattr(Segment, "adjust_line_length", uncut)
    for width, height in SIZES:
        viewer = Viewer(shared(name), width, height)
        for key in TOUR:
            text = viewer.press(key).text()
            assert [cell_len(line) for line in text.split("\n")] == [width] * height
            assert not re.search(r"\de[-+]\d|\bnan\b|\binf\b|\x1b", text)
            assert "? help  q quit" in text
            plain = ["".join(s.text for s in in_ascii(line)) for line in viewer.lines()]
            assert all(line.isascii() and len(line) == width for line in plain)
    assert name != "names" or "[/b]\\x1b[2J" in viewer.press("1").text()


_KEYS = [*"12345?/sSrzjkx9-", "Enter", "Esc", "Tab", "Up", "Down", "PgDn", "End", "Backspace"]


@given(st.integers(1, 130), st.integers(1, 45), st.lists(st.sampled_from(_KEYS), max_size=8))
@pytest.mark.long
def test_any_keys_at_any_size_give_a_frame_of_that_size(width, height, keys):
    viewer = Viewer(shared("names"), width, height, token=b"").press(*keys)
    assert [cell_len(line) for line in viewer.text().split("\n")] == [width] * height


@pytest.mark.parametrize("clock", [{}, {"paced": True}, {"realtime": True}])
def test_nothing_is_judged_before_it_is_known(clock):
    net = Net(ues=2, **clock)
    viewer = Viewer(net)
    for joins in (False, True):
        if joins:
            net.join(2)
            net.until_slot(100)
        for key in TOUR:
            assert not re.search(r"\d+ met|kept", viewer.press(key).text())
    net.until_slot(1_100)
    assert "2 of 2 met" in viewer.press("1").text()
    assert ("pace kept" in viewer.text()) == bool(clock)


def has_green(viewer):
    views = [viewer.press(key).lines() for key in TOUR]
    return any(s.style and s.style.color == GOOD.color for v in views for line in v for s in line)


def test_a_cell_that_has_lost_a_host_names_it_and_is_not_green():
    net = Net(ues=4)
    net.join(3, host="near")
    far = net.join(1, host="far")
    net.until_slot(600)
    viewer = Viewer(net)
    assert has_green(viewer)
    net.cut.add(far)
    began = net.now
    net.until(lambda: net.now > began + 1.5)
    assert "1 of 4 UEs silent" in viewer.text()
    net.until_slot(800)
    assert not has_green(viewer)
    assert not re.search(r"floor \d", viewer.press("1").text())
    text = viewer.press("4").text()
    assert "1 of 4 UEs lost" in text
    (process,) = (
        p for p in result_of(net.station, net.now).summary.as_dict()["processes"] if p["slots_lost"]
    )
    assert row_of(text, "far")[1:3] == ["3", "lost"]
    assert row_of(text, "far")[-2:] == ["1", str(process["slots_lost"])]


@pytest.mark.parametrize("clock", ["paced", "realtime"])
def test_a_cell_that_lags_is_not_green_until_it_is_slowed(clock):
    net = SlowNet(ues=2, **{clock: True})
    net.join_from("far", 2, round_trip_ms=3)
    net.until_slot(1_100)
    viewer = Viewer(net)
    assert "behind the clock" in viewer.text()
    assert not has_green(viewer)
    viewer.press("-", "-", "-")
    net.until_slot(1_500)
    assert "pace kept" in viewer.press("4").text()


@pytest.mark.long
def test_every_ue_of_a_large_cell_can_be_reached_sorted_and_filtered():
    net = shared("crowd")
    viewer = Viewer(net, 80, 24).press("2", "End")
    assert "983-1,000 of 1,000" in viewer.text()
    assert "UE 999 of group crowd" in viewer.press("Enter").text()
    ues = result_of(net.station, net.now).summary.as_dict()["ues"]
    viewer.press("Esc", "s", "s", "s", "Enter")
    assert f"UE {max(ues, key=lambda ue: ue['power_mean_w'])['id']} of" in viewer.text()
    viewer.press("Esc", "/", *"met", "Space", *"0-499q", "Backspace", "Enter").lines()
    met = [ue["id"] for ue in ues[:500] if ue["target_met"]]
    assert 0 < viewer.screen.snapshot.matching_ues == len(met) < 500
    assert {row.result.id for row in viewer.screen.snapshot.rows} <= set(met)
    assert not viewer.screen.has_quit


def test_a_step_shows_the_states_the_bids_and_the_winner_of_one_slot():
    net = paused_at(200, ues=5, settings={"group.traffic.packets_per_ms": 0.4})
    viewer, (link,) = Viewer(net).press("3"), net.links.values()
    for _ in range(10):
        viewer.press("n")
        net.until(lambda: net.station.phase == "paused")
        text = viewer.text()
        slot, winner, *_ = net.log.slot_rows[-1]
        assert (slot, f"Slot {slot} of" in text) == (link.device.slot, True)
        rows = [row_of(text, str(ue)) for ue in range(5)]
        assert [int(row[3]) for row in rows] == [queue.length for queue in link.device.queues]
        multipliers = link.device.learner.multipliers()
        assert [float(row[4]) for row in rows] == pytest.approx(multipliers, rel=0.01)
        assert [int(row[1]) for row in rows] == list(link.signalling._states)
        assert [int(row[5]) for row in rows] == list(link.device.open_bids)
        assert [int(row[0]) for row in rows if "wins" in row] == [winner] * (winner >= 0)


def test_the_map_of_an_opened_ue_has_the_bids_of_its_learner():
    net = shared("default")
    text = Viewer(net, 200, 30).press("2", "Down", "Enter", "d").text()
    (link,) = net.links.values()
    assert f"queue {link.device.queues[1].length} " in text
    for state in range(8):
        shown = re.search(rf"{state}: +\S+ dB ((?:[\d·] ){{30}})", text)[1].replace("·", "0")
        table = link.device.learner.table
        assert list(map(int, shown.split())) == [
            table.bids(1, queue, min(queue, 7))[state] for queue in range(30)
        ]


@pytest.mark.parametrize("name", ["default", "standing"])
def test_the_signalling_and_the_curves_agree_with_the_summary(name):
    net = shared(name)
    summary, viewer = result_of(net.station, net.now).summary.as_dict(), Viewer(net)
    text, seconds = viewer.press("5").text().replace(",", ""), summary["slots"] / 1e3
    expected = {
        "bits of information": summary["signalling"]["uplink_bits"] * 20 * 1e3,
        "standalone reports": summary["signalling"]["reports_alone"] / seconds,
        "their bytes": summary["wire"]["uplink"]["slot"]["zmtp_bytes"] / seconds,
    }
    for label, value in expected.items():
        assert float(re.search(rf"{label} +(\S+)", text)[1]) == pytest.approx(value, rel=0.005)
    snapshot = viewer.screen.snapshot
    (packets, delay_ms), (later_packets, later_delay_ms) = net.log.samples
    recent_ms, _ = mean_delays_ms(snapshot.curves[0].history)
    assert [mean_ms for _, mean_ms in recent_ms] == pytest.approx(
        [
            delay_ms.sum() / packets.sum(),
            (later_delay_ms - delay_ms).sum() / (later_packets - packets).sum(),
        ]
    )
    point, power_w = snapshot.timeline[1], net.station.cell.radio.power_w
    sent = [
        power_w[state, bid] for slot, _, bid, state, *_ in net.log.slot_rows if slot < point.slot
    ]
    assert (point.cell_energy, point.energy) == pytest.approx((sum(sent), sum(sent) / 20))


def test_a_change_by_key_is_for_the_chosen_group_and_is_marked_on_the_charts():
    net = paused_at(1_100, table="two-targets")
    viewer = Viewer(net)
    assert "▲" not in viewer.text()
    text = viewer.press("Down", "L", "c").text()
    assert "hurried: channel.mean_db from -3.28 to -4.28" in text
    assert row_of(text, "hurried")[-2:] == ["0.125", "-4.28"]
    assert row_of(text, "patient")[-2:] == ["0.1", "-3.28"]
    assert len(re.findall("─▲", text)) == 2


def test_a_watcher_is_told_why_it_may_not_command_unless_the_cell_has_control():
    net = Net(ues=2)
    net.join(2)
    net.until_slot(10)
    for token in (b"", b"a guess"):
        for key in ("Space", "n", "-", "L"):
            assert "--control" in Viewer(net, token=token).press(key).text()
    assert net.kinds() == ["joined", "running"]
    net.station.job = replace(net.station.job, has_control=True)
    Viewer(net, token=b"").press("Space", "L")
    assert net.kinds()[2:] == ["control", "changed"]


def test_the_speed_goes_in_round_steps_and_ends_where_it_began():
    net = SlowNet(ues=1)
    net.join_from("a", 1, round_trip_ms=0.8)
    net.until_slot(100)
    viewer = Viewer(net)
    speeds = [viewer.press(key) and net.station.clock.speed for key in "---+++"]
    assert speeds == [1, 0.5, 0.2, 0.5, 1, float("inf")]
    assert "as fast as it can" in viewer.press("+").text()
    assert "lowest speed" in viewer.press(*"-" * 11).text()
    assert net.station.clock.speed == 0.001


@pytest.mark.long
def test_a_snapshot_does_not_grow_with_the_cell_or_the_run():
    page = Page(0, MAX_ROWS)
    query = Query(ues=page, auction=page, opened_ue=0, with_histories=True, timeline="run")
    viewer = Viewer(paused_at(50, ues=10_000, signalling="bsr"))
    station = viewer.net.station
    for _ in range(1_500):
        station.timeline.add(station.totals(0), station.statistics, 50)
    assert len(viewer.send(Watch(query=query)).rows) == MAX_ROWS
    assert viewer.frame_bytes < 400_000


_pages = st.builds(Page, st.integers(0, 19_999), st.integers(0, MAX_ROWS))


@given(
    st.builds(
        Query,
        **dict.fromkeys(("groups", "ues", "auction", "processes"), _pages),
        sort=st.sampled_from(SORT_KEYS),
        filter=st.text("0123-9 met基", max_size=30),
        with_histories=st.booleans(),
        opened_ue=st.integers(0, 5),
        timeline=st.sampled_from(["run", "latest"]),
        first_charted_group=st.integers(0, 9),
    ),
    st.booleans(),
)
def test_any_query_gets_no_more_than_it_asks_for(query, has_begun):
    snapshot = Viewer(shared("names") if has_begun else Net(ues=4)).send(Watch(query=query))
    assert len(snapshot.rows) == min(query.ues.count, snapshot.matching_ues)
    assert (snapshot.opened is None) == (query.opened_ue >= 4)


def test_the_manual_lists_every_key():
    page = (ROOT / "docs/dashboard.md").read_text()
    assert [key for keys in KEYS for key in keys.split() if f"`{key}`" not in page] == []


def test_the_load_is_the_one_in_force_before_and_after_a_planned_change():
    def steady_load(packets_per_ms):
        job = job_for(settings={"group.traffic.packets_per_ms": packets_per_ms})
        return f"load {job.bounds.capacity_share:.0%} of capacity"

    planned = [{"slot": 200, "traffic": {"packets_per_ms": 0.12}}]
    cell = {"group": [{"traffic": {"packets_per_ms": 0.04}, "changes": planned}]}
    assert steady_load(0.12) in Viewer(paused_at(250, table=cell)).text()
    viewer = Viewer(paused_at(100, table=cell))
    assert steady_load(0.04) in viewer.text()
    assert steady_load(0.05) in viewer.press("L").text()


def test_long_names_that_differ_at_the_end_can_be_told_apart():
    groups = [{"name": f"cell-edge-users-on-floor-{n}", "count": 1} for n in range(2)]
    text = Viewer(paused_at(600, table={"group": groups}), 60, 20).text()
    assert [len(re.findall(rf"ce\S*…\S*r-{n}", text)) for n in range(2)] == [2, 2]


def test_the_map_of_a_paused_ue_has_its_state_even_if_not_all_fit():
    viewer = Viewer(shared("urban"), 80, 24).press("2", "Enter", "d")
    for _ in range(20):
        text = viewer.press("Down").text()
        assert re.search(rf"^ ?{viewer.screen.snapshot.opened.row.state}: ", text, re.MULTILINE)
