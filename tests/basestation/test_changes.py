"""Changes to a running cell, against a run of the scenario that it then holds."""

import contextlib
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from deploy import api
from deploy.results.record.folder import stored_scenario
from deploy.scenario.trace_files import EXAMPLES
from protocol.control import Adjust, Set
from protocol.errors import InputError
from tests.rig import Net, change

BURSTS = {"model": "on-off", "on_ms": 20, "off_ms": 30}
PLANNED = [{"slot": 150, "traffic": BURSTS | {"on_ms": 40}}, {"slot": 250, "channel": {}}]
CELL = {
    "slots": 400,
    "group": [
        {"name": "a", "count": 2, "traffic": BURSTS, "changes": PLANNED},
        {"name": "b", "count": 2, "channel": {"doppler_hz": 50}},
    ],
}
COMMANDS = [
    Adjust(group=0, load_factor=1.25),
    Adjust(group=1, load_factor=0.8, gain_db=-1),
    Adjust(group=0, gain_db=0.5),
    Set(settings={"group.traffic.model": "periodic", "group.b.traffic.period_ms": "7"}),
    Set(settings={"group[1].traffic.model": "on-off", "group.a.channel.model": "rician"}),
    Set(settings={"group.a.delay_ms": "20"}),
]


def assert_replays(net):
    live = net.finish()
    replay = api.run(tomllib.loads(stored_scenario(net.station.job.scenario, Path()).decode()))
    assert live["digest"] == replay["digest"]
    for key in ("delay_mean_ms", "fragments_arrived", "power_mean_w"):
        assert [ue[key] for ue in live["ues"]] == [ue[key] for ue in replay["ues"]]
    return live


@pytest.mark.long
@settings(max_examples=30)
@given(
    st.sampled_from(["per-slot", "standing", "bsr"]),
    st.lists(st.tuples(st.integers(0, 380), st.sampled_from(COMMANDS)), min_size=5, max_size=5),
)
def test_five_changes_at_any_slots_replay(scheme, changes):
    net = Net(CELL, signalling=scheme)
    net.join(3), net.join(1)
    for slot, command in sorted(changes, key=lambda each: each[0]):
        net.until_slot(slot)
        change(net, command)
    assert_replays(net)


@pytest.mark.parametrize("scheme", ["per-slot", "standing"])
def test_a_change_that_a_broken_connection_loses_comes_with_the_next_welcome(scheme):
    net = Net(CELL, signalling=scheme)
    link = net.join(4)
    net.until_slot(100)
    change(net, COMMANDS[3])
    net.station.outbox.clear()
    net.connect(link)
    assert assert_replays(net)["digest"] != api.run(CELL, signalling=scheme)["digest"]


@pytest.mark.parametrize("example", ["urban", "traces"])
@pytest.mark.long
def test_a_fitted_quantizer_and_a_trace_replay_after_a_change_of_channel(example):
    net = Net(example, slots=300, ues=6)
    net.join(6)
    net.until_slot(100)
    change(net, Adjust(group=0, gain_db=-10))
    assert assert_replays(net)["digest"] != api.run(example, slots=300, ues=6)["digest"]


def test_the_traffic_is_the_new_one_from_the_very_slot_that_is_named():
    net = Net(ues=1, slots=100, settings={"group.traffic.packets_per_ms": 0})
    net.join()
    net.until_slot(40)
    change(net, {"group.traffic": '{model = "periodic", period_ms = 1}'})
    named_slot = net.log.events[-1].slot
    assert net.finish()["ues"][0]["packets_arrived"] == 100 - named_slot


def test_steps_at_one_slot_are_one_change_and_lead_back_to_the_start():
    net = Net(ues=2)
    for factor in (1.25, 1.25, 1.25, 0.8, 0.8, 0.8):
        plan = change(net, Adjust(group=0, load_factor=factor))
    (only,) = net.station.job.scenario.group[0].changes
    assert only.traffic.packets_per_ms == 0.1
    assert plan.text == "g0: traffic.packets_per_ms from 0.125 to 0.1"
    assert plan.bounds.floor_w == api.run(ues=2, slots=1)["power_floor_w"]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("group.count", "50", "cannot change in mid-run"),
        ("group.delay_ms", "0.5", "below one slot"),
        ("group.present", "3", "cannot have UE 2"),
        ("group.a.present", "[-1]", "give a whole number"),
        ("seed", "1", "cannot change in mid-run"),
        ("group.learner_options.channel", "1", "cannot change in mid-run"),
        ("group.c.channel.mean_db", "1", "names no group"),
        ("group.channel.mean", "1", "did you mean 'mean_db'"),
        ("group.channel.mean_db", "nan", "give a number"),
        ("group.traffic.model", "live", "live traffic"),
        ("group.traffic.packets_per_ms", "900", "would soon overflow"),
        ("group.traffic", f'{{model="trace", file="{EXAMPLES}/synthetic-call.csv"}}', "no file"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(key, value, message):
    net = Net(CELL, slots=10_000)
    job = net.station.job
    with pytest.raises(InputError, match=message):
        change(net, {key: value})
    assert net.station.job is job


def test_a_trace_that_was_edited_in_mid_run_is_not_read_again(tmp_path):
    (tmp_path / "t.csv").write_text("db\n1\n2\n")
    channel = {"model": "trace", "file": str(tmp_path / "t.csv"), "column": "db"}
    net = Net({"group": [{"channel": channel}]})
    (tmp_path / "t.csv").write_text("db\n1\n3\n")
    with pytest.raises(InputError, match="has changed since the run began"):
        change(net, Adjust(group=0, gain_db=1))


def test_a_group_takes_a_hundred_changes():
    full = [{"slot": slot, "channel": {}} for slot in range(2, 102)]
    with pytest.raises(InputError, match="has 100 changes"):
        change(Net({"group": [{"changes": full}]}), COMMANDS[0])


def test_a_ue_that_lacks_update_allows_a_change_of_channel_but_not_of_traffic():
    net = Net(ues=1, slots=200)
    link = net.join()
    link._hello = replace(link._hello, features=())
    net.up.clear()
    net.connect(link)
    net.until_slot(50)
    with pytest.raises(InputError, match="UE 0 does not know update"):
        change(net, Adjust(group=0, load_factor=2))
    change(net, Adjust(group=0, gain_db=-3))
    assert_replays(net)


@pytest.mark.parametrize(
    ("mean_db", "new_db", "cause"),
    [(-3.28, 3, "times its true power"), (30, 10, "in outage"), (30, 32, None), (0, -60, None)],
)
def test_a_gain_that_the_states_do_not_suit_is_refused(mean_db, new_db, cause):
    group = {"count": 1, "channel": {"mean_db": mean_db}, "traffic": {"packets_per_ms": 0.01}}
    net = Net({"slots": 100, "group": [group]})
    net.join(1)
    net.until_slot(10)
    with pytest.raises(InputError, match=cause) if cause else contextlib.nullcontext():
        change(net, {"group.channel.mean_db": str(new_db)})
    assert_replays(net)
