"""What a UE tells a dashboard of itself in mid-run."""

import pytest
from msgspec.structs import replace

from deploy import api
from tests.rig import Net
from ue.telemetry import final_outcomes


def detail_of(net, ue):
    station = net.station
    station.details.ask(station.registry.holders[ue], ue, net.now, is_urgent=True)
    net.step(), net.step()
    return station.details.latest[ue]


@pytest.mark.long_after_first
@pytest.mark.parametrize(
    "options",
    [
        {"learner": "pds"},
        {"learner": "price"},
        {"learner": "price", "settings": {"cell.circuit_power_w": 0.1}},
        {"learner": "literal"},
        {"signalling": "standing"},
        {"signalling": "bsr"},
    ],
)
def test_looking_at_a_ue_does_not_change_the_schedule(options):
    net = Net(ues=3, slots=1_500, **options)
    net.join(3)
    for slot in range(50, 1_450, 101 if options == {"learner": "literal"} else 7):
        net.until_slot(slot)
        assert len(detail_of(net, 1).outcome.bid_steps) == 8
    assert net.finish()["digest"] == api.run(ues=3, slots=1_500, **options)["digest"]


def test_a_detail_is_that_of_its_own_ue_and_is_no_overhead():
    groups = [{"count": 2}, {"count": 2, "learner": "price", "delay_ms": 10}]
    net = Net({"group": groups}, slots=400)
    net.join(1)
    link = net.join(3)
    net.until_slot(300)
    net.station.pause(net.now)
    net.until(lambda: net.station.phase == "paused")
    for ue, final in zip((1, 2, 3), final_outcomes(link.device, False), strict=True):
        assert replace(detail_of(net, ue).outcome, value_function=None) == final
    up, down = net.station.up.totals(), net.station.down.totals()
    assert up.telemetry.messages == down.telemetry.messages == 0
