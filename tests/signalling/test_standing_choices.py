"""What runs with standing bids, and what is refused."""

import pytest

import slotbid
from deploy.scenario.config import configure
from tests.rig import compare_here, job_for

PLUGINS = """
from slotbid import Learner

class Priced(Learner):
    def price(self, seen):
        return 0.2 * seen.queue**0.5

class Vague(Learner):
    def price(self, seen):
        return "high"

class Unpriced(Learner):
    def bid(self, seen):
        return 0
"""


@pytest.fixture
def plugins(tmp_path):
    (tmp_path / "priced.py").write_text(PLUGINS)
    return lambda name: f"{tmp_path}/priced.py:{name}"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"policy": "m-lwdf"}, "needs each UE's head_age in every slot; use --signalling per-slot"),
        ({"learner": "literal"}, "no method `price` .* or --learner price"),
        ({"learner": "strategic"}, "no method `price`"),
        ({"policy": "max-value", "signalling": "per-slot"}, "use --signalling standing"),
        ({"settings": {"cell.report_delay_slots": 1_001}}, "from 0 up to 1000"),
        ({"speed": 2}, "add --paced or --realtime"),
        ({"speed": float("nan"), "paced": True}, "give 0.0001 to 1000"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(options, reason):
    with pytest.raises(slotbid.InputError, match=reason):
        slotbid.run(**{"signalling": "standing"} | options)


def test_an_environment_refuses_standing_bids():
    with pytest.raises(slotbid.InputError, match="a bid in every slot"):
        slotbid.UeEnv({"cell": {"signalling": "standing"}})


def test_a_plugin_takes_part_by_its_price(plugins):
    options = {"ues": 4, "slots": 1_000, "signalling": "standing"}
    standing = slotbid.run(learner=plugins("Priced"), **options)
    per_slot = slotbid.run(learner=plugins("Priced"), **options | {"signalling": "per-slot"})
    assert standing["targets_met"] == per_slot["targets_met"] == 4
    assert standing["power_mean_w"] == pytest.approx(per_slot["power_mean_w"], rel=0.2)
    with pytest.raises(slotbid.InputError, match=r"Unpriced .* no method `price`"):
        slotbid.run(learner=plugins("Unpriced"), **options)
    with pytest.raises(slotbid.RunError, match="Vague gave the price 'high'"):
        slotbid.run(learner=plugins("Vague"), **options)


def test_a_record_holds_the_timing_and_leaves_another_scheme_its_defaults(tmp_path):
    for scheme, timing in (("standing", (5, 5)), ("per-slot", (0, 1))):
        summary = slotbid.run(ues=2, slots=1_100, signalling=scheme, out=tmp_path / scheme)
        stored = tmp_path / scheme / "scenario.toml"
        keys = "report_delay_slots = {}\nreport_period_slots = {}\n".format(*timing)
        assert keys in stored.read_text()
        assert slotbid.run(stored)["digest"] == summary["digest"]
        assert job_for(stored, signalling="standing").scenario.cell.report_timing == (5, 5)
        rows = (tmp_path / scheme / "series.csv").read_text().splitlines()[1::2]
        assert [row.split(",")[0] for row in rows] == ["500", "1000", "1100"]


@pytest.mark.parametrize("scheme", ["per-slot", "standing"])
def test_a_scheme_is_part_of_a_schedulers_name(scheme):
    names = {
        "standing": ("standing", "max-value"),
        "standing+net-value": ("standing", "net-value"),
        "max-value": ("standing", "max-value"),
        "per-slot+price": ("per-slot", "max-rate"),
        "m-lwdf": ("per-slot", "m-lwdf"),
        "net-value": (scheme, "net-value"),
    }
    config = configure(None, ues=3, slots=300, signalling=scheme)
    rows = compare_here(config, list(names), "none").rows
    for row, (signalling, policy) in zip(rows, names.values(), strict=True):
        learner = "price" if "price" in row["scheduler"] else None
        alone = slotbid.run(ues=3, slots=300, signalling=signalling, policy=policy, learner=learner)
        assert row["power_mean_w"] == pytest.approx(alone["power_mean_w"])
        assert row["uplink_bits"] == alone["signalling"]["uplink_bits"]
