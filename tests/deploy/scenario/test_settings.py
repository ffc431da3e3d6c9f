"""A setting takes effect wherever it stands, and a record's defaults are not taken for choices."""

import random
from pathlib import Path

import pytest

from deploy.api import run
from deploy.scenario.config import configure
from deploy.scenario.prepare import prepare
from deploy.studies.schedulers import variant
from deploy.studies.sweep import sweep
from deploy.studies.vary import varied_points
from protocol.errors import InputError
from tests.rig import study_here

DRIFT = "drift-plus-penalty"
# The settings of each line depend on each other, or overlap.
RELATED = [
    {"cell.policy": DRIFT, "cell.policy_options.v": 10},
    {"group.learner": "strategic", "group.learner_options.shift": 1},
    {"group.traffic.model": "on-off", "group.traffic.on_ms": 7, "group.traffic.packet_bits": 99},
    {"group.far.channel.model": "rician", "group.far.channel.k_db": 3, "group.channel.mean_db": 2},
    {"group.near.channel": {"doppler_hz": 5}, "group.near.channel.profile": "epa"},
    {"group.delay_ms": 50, "group[1].delay_ms": 70},
    {"group[0].name": "close", "group.close.count": 3},
    {"cell.quantizer": "fitted", "cell.state_bits": 2},
    {"cell.signalling": "standing", "cell.report_period_slots": 7},
    {"cell.slot_ms": 0.5, "seed": 9},
]


@pytest.mark.parametrize("seed", range(12))
def test_the_order_of_settings_does_not_matter(seed):
    chance = random.Random(seed)
    pairs = [pair for line in chance.sample(RELATED, 5) for pair in line.items()]
    first = configure("near-far", settings=dict(pairs)).scenario
    for _ in range(3):
        chance.shuffle(pairs)
        assert configure("near-far", settings=dict(pairs)).scenario == first
    for key, _ in pairs:  # and none is dropped
        try:
            without = configure("near-far", settings={k: v for k, v in pairs if k != key}).scenario
        except InputError:
            continue
        assert without != first, key


@pytest.mark.long
def test_the_command_line_takes_an_option_before_its_policy(slotbid):
    small = ("--ues", 3, "--slots", 300, "--processes", 0)
    option, policy = ("--set", "cell.policy_options.v=10"), ("--set", f"cell.policy={DRIFT}")
    lines = [(*option, *policy), (*option, "--policy", DRIFT), policy]
    before, with_flag, without = (slotbid.summary(*small, *line)["digest"] for line in lines)
    assert before == with_flag != without


def test_a_key_of_one_group_or_of_a_table_overrides_the_wider_setting():
    settings = {"group.far.delay_ms": 70, "group.delay_ms": 50, "cell.slot_ms": 2, "cell": {}}
    setup = configure("near-far", settings=settings).scenario
    assert ([group.delay_ms for group in setup.group], setup.cell.slot_ms) == ([50, 70], 2)


def test_a_flag_and_a_setting_that_disagree_are_pointed_out():
    config = configure(None, policy="m-lwdf", settings={"cell.policy": "surplus"})
    assert config.scenario.cell.policy == "surplus"
    assert "m-lwdf" in config.notes[0].sentence()
    with pytest.raises(InputError, match="--ues 5 contradicts"):
        configure(None, ues=5, settings={"group.count": 7})
    groups = configure("near-far", ues=5, settings={"group.far.count": 4}).scenario.group
    assert [group.count for group in groups] == [1, 4]


def test_a_files_options_go_with_the_policy_that_is_replaced():
    table = {"cell": {"policy": DRIFT, "policy_options": {"v": 10}}}
    assert configure(table, policy="m-lwdf").scenario.cell.policy_options == {}
    assert configure(table, policy=DRIFT).scenario.cell.policy_options == {"v": 10}
    with pytest.raises(InputError, match=r"policy_options\.v is not a known key"):
        prepare(configure(table, policy="m-lwdf", settings={"cell.policy_options.v": 1}))


def test_a_sweep_varies_an_option_that_comes_before_its_policy():
    axes = {"cell.policy_options.v": [1, 1_000], "cell.policy": [DRIFT]}
    low, high = sweep(study_here(), configure(None, ues=3, slots=200), axes).runs.rows
    assert low["power_mean_w"] > high["power_mean_w"]


def test_each_scheduler_of_a_study_gets_the_options_that_it_takes():
    base = configure(None, settings={"cell.policy_options.v": 10, "group.learner_options.shift": 1})
    drift, strategic, pds = (variant(base, name).scenario for name in (DRIFT, "strategic", "pds"))
    assert (drift.cell.policy_options, strategic.group[0].learner_options) == (
        {"v": 10},
        {"shift": 1},
    )
    assert (pds.cell.policy_options, pds.group[0].learner_options) == ({}, {})
    points = varied_points(base, {"cell.policy": ["m-lwdf", DRIFT]})
    assert [each.config.scenario.cell.policy_options for each in points] == [{}, {"v": 10}]


@pytest.mark.parametrize(
    "recorded",
    [{"signalling": "bsr"}, {"signalling": "standing"}, {"policy": "m-lwdf"}],
    ids=["bsr", "standing", "a baseline"],
)
def test_a_records_scenario_takes_the_defaults_of_another_scheme(tmp_path, recorded):
    run(ues=2, slots=10, out=tmp_path, **recorded)
    for scheme, policy in {
        "per-slot": "max-rate",
        "standing": "max-value",
        "bsr": "m-lwdf",
    }.items():
        again = configure(tmp_path / "scenario.toml", signalling=scheme, policy=policy)
        afresh = configure(None, ues=2, slots=10, signalling=scheme)
        new, expected = prepare(again).scenario, prepare(afresh).scenario
        assert new.group == expected.group
        assert new.cell.report_timing == expected.cell.report_timing


def test_the_record_of_an_earlier_release_takes_them_too():
    files = (Path(__file__).parents[1] / "results").glob("record-*/scenario.toml")
    assert {configure(file).scenario.cell.report_delay_slots for file in files} == {None}


def test_a_chosen_period_stays_under_another_scheme_with_a_note(tmp_path):
    run(ues=2, slots=10, signalling="bsr", settings={"cell.report_period_slots": 9}, out=tmp_path)
    config = configure(tmp_path / "scenario.toml", signalling="standing")
    assert config.scenario.cell.report_period_slots == 9
    assert "report_period_slots = 9" in config.notes[0].sentence()
