"""Pausing, stepping and the speed, on a virtual clock."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy import api
from tests.rig import Net

SCHEMES = ["per-slot", "standing", "bsr"]
ACTIONS = {
    "pause": lambda net: net.station.pause(net.now),
    "step": lambda net: net.station.step(net.now),
    "resume": lambda net: net.station.resume(net.now),
    "slow": lambda net: net.station.set_speed(0.01, net.now),
    "fast": lambda net: net.station.set_speed(50, net.now),
}


def wait(net, seconds):
    end = net.now + seconds
    net.until(lambda: net.now >= end)


def paused_net(**options):
    net = Net(ues=3, slots=200, **options)
    net.join(2), net.join(1)
    net.until_slot(50)
    net.station.pause(net.now)
    net.until(lambda: net.station.phase == "paused")
    return net


@pytest.mark.long
@settings(max_examples=30)
@given(
    st.sampled_from(SCHEMES),
    st.booleans(),
    st.lists(st.tuples(st.sampled_from(list(ACTIONS)), st.integers(0, 25)), max_size=12),
)
def test_no_pause_step_or_speed_changes_the_digest(scheme, paced, actions):
    net = Net(ues=3, slots=300, signalling=scheme, paced=paced)
    net.join(2), net.join(1)
    for name, rounds in actions:
        ACTIONS[name](net)
        for _ in range(rounds):
            net.step()
    net.station.resume(net.now)
    assert net.finish()["digest"] == api.run(ues=3, slots=300, signalling=scheme)["digest"]


@pytest.mark.parametrize("clock", [{}, {"paced": True}, {"realtime": True}])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_step_is_one_slot_and_a_long_pause_loses_no_ue_and_is_no_lag(scheme, clock):
    net = paused_net(signalling=scheme, **clock)
    paused_at = net.station.statistics.slots
    wait(net, 100)  # five times the join timeout
    for steps in (1, 2, 3):
        net.station.step(net.now)
        wait(net, 1)
        assert net.station.statistics.slots == paused_at + steps
    net.station.resume(net.now)
    summary = net.finish()
    assert (summary["complete"], summary["losses"]) == (True, 0)
    assert net.kinds() == ["joined", "joined", "running", "control", "control", "ended"]
    assert net.station.clock.has_kept_pace(200) is not False
    assert summary["slots_per_s"] > 900 or not clock


def test_a_paused_cell_stops_with_its_final_reports():
    net = paused_net()
    net.station.stop(net.now)
    assert not any(ue["partial"] for ue in net.finish()["ues"])


def test_the_wait_for_lost_ues_begins_when_the_pause_ends():
    net = paused_net()
    net.links.clear()
    wait(net, 100)
    assert net.station.failure is None
    net.station.resume(net.now)
    assert "no process attached" in net.finish()["failure"]
    assert 120 < net.now < 122


@pytest.mark.parametrize("paced", [False, True])
def test_the_speed_is_a_multiple_of_real_time_and_the_result_says_that_it_changed(paced):
    net = Net(ues=1, slots=400, paced=paced)
    net.join()
    net.until_slot(100)
    began = net.now
    net.station.set_speed(0.02, began)
    net.until_slot(300)
    assert net.now - began == pytest.approx(200 * 0.001 / 0.02, rel=0.01)
    net.station.set_speed(1 if paced else math.inf, net.now)
    assert "changed the speed" in " ".join(net.finish()["notes"])
    assert net.now - began < 11
