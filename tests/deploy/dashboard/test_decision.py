"""The two algorithms on the screen of a paused cell."""

import re

import pytest
from msgspec.structs import replace

from basestation.station import Station
from deploy.results.dashboard.fallbacks import in_ascii
from tests.rig import Net
from tests.viewer import Viewer, marked_rate

BUSY = {"group.traffic.packets_per_ms": 0.4, "group.delay_ms": 15, "cell.outage": False}


def started_paused(processes=1, ues=4, **options):
    net = Net(ues=ues, **{"settings": BUSY} | options)
    job = replace(net.station.job, starts_paused=True)
    net.station = Station(job, "test", "null", net.log, net.now)
    for _ in range(processes):
        net.join(ues // processes)
    net.until(lambda: net.station.phase == "paused")
    return net


def step(viewer):
    viewer.press("n").net.until(lambda: viewer.net.station.phase == "paused")
    return viewer.text()


def listing_lines(text):
    ranges = re.findall(r"^(?=[ \d-]{5} [ ▸]) *(\d+)(?:-(\d+))?  +[^\d\s]", text, re.MULTILINE)
    return {n for first, last in ranges for n in range(int(first), int(last or first) + 1)}


@pytest.mark.long_after_first
@pytest.mark.parametrize("size", [(80, 24), (120, 40)])
@pytest.mark.parametrize("learner", ["as-assumed", "pds", "price", "literal", "as-printed"])
def test_each_step_marks_the_bid_and_places_every_line_of_algorithm_1(learner, size):
    net = started_paused(learner=learner)
    viewer = Viewer(net, *size).press("2", "Down", "Enter")
    assert net.station.statistics.slots == 0
    assert listing_lines(viewer.text()) >= {*range(1, 6), 7} | ({6} if learner != "price" else {1})
    for slot in range(40):
        text = step(viewer)
        assert f"Algorithm 1 in slot {slot}" in text
        assert marked_rate(text) == net.station.cell.decisions[-1].bids[1]
        assert listing_lines(text.split("Bids by")[0]) == set(range(7, 25))
        assert ("Value function" in text) == (learner != "price")
    assert "?" not in "".join(s.text for line in viewer.lines()[:-1] for s in in_ascii(line))
    assert "Bids by state" in viewer.press("d").text()
    assert listing_lines(viewer.press("3").text()) == set(range(1, 12))


def test_a_bid_in_outage_is_marked_and_said_not_to_count():
    net = started_paused(
        learner="literal", settings={"group.delay_ms": 2, "group.traffic.packets_per_ms": 0.5}
    )
    viewer, ignored = Viewer(net, 80, 24).press("2", "Enter"), 0
    for _ in range(60):
        text, (link,) = step(viewer), net.links.values()
        assert marked_rate(text) == link.device.open_bids[0]
        is_ignored = link.device.open_bids[0] != net.station.cell.decisions[-1].bids[0]
        assert ("counts as 0" in text) == is_ignored
        ignored += is_ignored
    assert ignored


def test_under_standing_bids_the_terms_are_those_of_the_base_station():
    net = started_paused(signalling="standing")
    viewer, bids = Viewer(net, 80, 24).press("2", "Enter"), set()
    for _ in range(80):
        rate = marked_rate(step(viewer))
        assert rate == net.station.cell.decisions[-1].bids[0]
        bids.add(rate)
    assert len(bids) > 2


def test_the_auction_of_a_running_cell_has_the_queues_and_multipliers_of_its_own_slot():
    net = started_paused(processes=2, learner="as-assumed")
    viewer, truth, shown_slots = Viewer(net).press("3", "Space"), {}, set()
    for _ in range(12):
        for _ in range(150):
            net.step()
            for number, link in enumerate(net.links.values()):
                queues, learner = link.device.queues, link.device.learner
                own = list(zip([q.length for q in queues], learner.multipliers(), strict=True))
                truth.setdefault(link.device.slot, {})[number] = own
        viewer.lines()
        auction = viewer.screen.snapshot.auction
        slot = auction.slots[-1].slot
        shown_slots.add(slot)
        if len(shown_slots) > 1:  # the first snapshot asks the question
            expected = [*truth[slot][0], *truth[slot][1]]
            assert list(zip(auction.queues, auction.multipliers, strict=True)) == expected
    assert len(shown_slots) > 10


def test_a_silent_process_does_not_freeze_the_auction():
    net = started_paused(processes=2, realtime=True, speed=0.01)
    viewer = Viewer(net).press("3", "Space")
    net.until_slot(5)
    viewer.lines()
    net.until_slot(8)
    net.cut.add(next(iter(net.links.values())))
    for slot in range(10, 60, 5):
        net.until_slot(slot)
        viewer.lines()
    assert viewer.screen.snapshot.auction.slots[-1].slot >= 45


@pytest.mark.parametrize("options", [{"learner": "as-assumed"}, {}, {"signalling": "standing"}])
def test_watching_changes_no_digest_and_no_count_of_overhead(options):
    def result(keys):
        net = started_paused(processes=2, slots=600, **options)
        viewer = Viewer(net, 80, 24).press("Space")
        for slot in range(10, 590, 30):
            net.until_slot(slot)
            viewer.press(*keys).lines()
        summary = net.finish()
        wire = [
            summary["wire"][way][kind]
            for way in ("uplink", "downlink")
            for kind in ("slot", "telemetry")
        ]
        return (
            summary["digest"],
            wire,
            [(u["uplink_bits"], u["downlink_bits"]) for u in summary["ues"]],
        )

    assert result(["3", "2", "Enter", "Esc"]) == result([])
