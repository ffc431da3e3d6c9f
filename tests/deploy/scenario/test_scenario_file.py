import re

import msgspec
import pytest

from deploy.scenario.config import configure
from deploy.scenario.file import example_names, read_scenario, to_toml
from deploy.scenario.prepare import prepare
from deploy.scenario.trace_files import EXAMPLES
from protocol import models, scenario
from protocol.errors import InputError
from tests.commands import ROOT
from tests.rig import run_logged

DEFAULT = (EXAMPLES / "default.toml").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[cell]\nslots_ms = 1", "cell.slots_ms is not a known key; did you mean 'slot_ms'?"),
        ("[[group]]\ncount = 'ten'", "group[0].count cannot be 'ten'; give a whole number from 1"),
        ("[[group]]\ncount = true", "group[0].count cannot be True"),
        ("[[group]]\ndelay_ms = -5", "group[0].delay_ms cannot be -5; give a number from"),
        ("[[group]]\ndelay_ms = 0.5", "group[0].delay_ms below one slot"),
        ("[[group]]\nchannel.mean_db = nan", "group[0].channel.mean_db cannot be nan; give a"),
        ("[cell]\npeak_power_w = inf", "cell.peak_power_w cannot be inf; give a number above 0"),
        ("[cell]\nrates = [1, 2]", "put 0 first"),
        ("[cell]\nedges_db = [0]", "give one more state than edges"),
        ("[cell]\npolicy = 'maxrate'", "did you mean 'max-rate'?"),
        ("[[group]]\nlearner = 'os.system:x'", "there is no learner"),
        ("[[group]]\nlearner_options.guard = 2", "learner_options.guard is not a known key"),
        ("[[group]]\ntraffic.model = 'poison'", "did you mean 'poisson'?"),
        ("[[group]]\ncount = 20000\n[[group]]", "lower the groups' count to 20000"),
        ("[[group]]\nname = near", "put text in quotes"),
        ("[cell]\nslot_ms = 0,5", "write decimals with a point"),
        ("[[group]]\nchannel = {model = 'trace', file = 'no.csv', column = 1}", "no.csv: No such"),
        ("format = 3", "upgrade slotbid"),
    ],
)
def test_a_fault_is_named_with_its_file_key_and_remedy(tmp_path, text, message):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        prepare(configure(path))
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "data",
    [
        DEFAULT.encode("utf-8-sig"),
        DEFAULT.encode("utf-16"),
        DEFAULT.encode("utf-16-be"),
        DEFAULT.replace("\n", "\r\n").encode(),
        DEFAULT.replace("\n", "\r").encode(),
        ("# Größe\n" + DEFAULT).encode("cp1252"),
        DEFAULT.replace("delay_ms", "Delay_MS").replace("rayleigh", "Rayleigh").encode(),
        DEFAULT.replace("20_000", "2e4").encode(),
    ],
    ids=range(8),
)
def test_a_resaved_file_reads_the_same(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    assert read_scenario(tmp_path / "s.toml")[0] == configure("default").scenario


@pytest.mark.long_after_first
@pytest.mark.parametrize("name", example_names())
def test_an_example_survives_being_written_out(tmp_path, name):
    setup = configure(name).scenario
    (tmp_path / "s.toml").write_text(to_toml(setup))
    assert configure(tmp_path / "s.toml").scenario == setup
    assert run_logged(name, slots=600)[0]["complete"]


def test_the_default_example_is_the_default_cell():
    assert run_logged("default", slots=500)[0]["digest"] == run_logged(slots=500)[0]["digest"]


def test_keys_are_set_for_all_groups_or_for_one_by_name_or_number():
    settings = {"group.count": 3, "group.hurried.delay_ms": 7, "group[0].channel.mean_db": 1}
    first, second = configure("two-targets", settings=settings).scenario.group
    assert (first.count, first.delay_ms, first.channel.mean_db) == (3, 100, 1)
    assert (second.count, second.delay_ms, second.channel.mean_db) == (3, 7, -3.28)


def test_a_new_model_takes_its_own_defaults_and_keeps_what_was_chosen():
    changed = {"group.traffic.model": "on-off", "group.channel.model": "rician"}
    far = configure("near-far", settings=changed).scenario.group[1]
    assert (far.traffic, far.channel) == (models.OnOff(), models.Rician(mean_db=-8.47))
    voice = {"group.traffic.packet_bits": 99, "group.traffic.model": "periodic"}
    assert configure(None, settings=voice).scenario.group[0].traffic == models.Periodic(
        packet_bits=99
    )


@pytest.mark.parametrize(
    ("group", "note"),
    [
        ({"channel": {"profile": "eva"}}, "no effect on one band"),
        ({"changes": [{"slot": 10**6}]}, "ends before the change"),
    ],
)
def test_what_is_unlikely_to_be_meant_gets_a_note(group, note):
    assert note in prepare(configure({"group": [group]})).notes[0].sentence()


def test_more_ues_share_the_default_load_and_say_so():
    config = configure(None, ues=400)
    assert config.scenario.group[0].traffic.packets_per_ms == pytest.approx(0.005)
    assert "share the default cell's load" in config.notes[0].sentence()


def test_every_key_is_documented():
    page = (ROOT / "docs/scenarios.md").read_text() + (ROOT / "docs/traces.md").read_text()
    records = [
        kind
        for kind in (vars(scenario) | vars(models)).values()
        if isinstance(kind, msgspec.StructMeta)
    ]
    keys = {
        key for kind in records if kind is not scenario.Samples for key in kind.__struct_fields__
    }
    assert {key for key in keys if not re.search(rf"`\[*{key}\]*`", page)} == set()


def test_a_stored_scenario_finds_the_example_traces_at_their_former_place(tmp_path):
    setup = configure("traces").scenario
    former = to_toml(setup).replace("deploy/examples", "deploy/plan/examples")
    assert "deploy/plan/examples" in former
    (tmp_path / "s.toml").write_text(former)
    assert configure(tmp_path / "s.toml").scenario == setup
