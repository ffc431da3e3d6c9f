import pandas as pd
import pytest

from deploy import api
from deploy.studies.engine.runner import Runner
from deploy.studies.overhead.schemes import of_record
from tests.commands import ROOT
from tests.rig import Here, setting_of

SCHEMES = ("per-slot", "standing", "bsr")


@pytest.mark.long
def test_with_no_argument_it_gives_the_default_cell_and_then_the_layouts(slotbid):
    done = slotbid("overhead", "--slots", 100, "--json", "--out", "o")
    rows = done.json
    plain, curve = (next(r for r in rows if r["cell"] == cell) for cell in ("20×1", "20×1, CURVE"))
    # An array's mark, a slot below 128, a byte string's two-byte head, and its one byte.
    assert [plain[f"{layer}_bytes"] for layer in ("msgpack", "zmtp", "tcp_ip")] == [5, 7, 59]
    assert curve["zmtp_bytes"] == 7 + 33
    assert (
        ",".join(plain)
        == ",".join(pd.read_csv(done.record / "overhead.csv"))
        == (
            "cell,ues,per_process,bits,policy,curve,direction,information_bits,bid_entropy_bits,"
            "msgpack_bytes,zmtp_bytes,tcp_ip_bytes,join_bytes,telemetry_bytes,zmtp_share_of_data,"
            "tcp_ip_share_of_data"
        )
    )
    schemes = pd.read_csv(done.record / "schemes.csv")
    assert schemes.uplink_zmtp_bytes[0] == 7
    # Twenty processes give the schedule of one.
    assert list(schemes.digest) == [
        api.run(slots=100, signalling=scheme, settings=setting_of(setting))["digest"]
        for scheme, setting in zip(SCHEMES, schemes.setting.fillna(""), strict=True)
    ]


@pytest.mark.long
def test_a_scenario_runs_under_each_scheme_that_can_serve_it(slotbid):
    cell = ("--ues", 2, "--slots", 200, "--processes", 1, "--policy", "max-weight", "--untuned")
    done = slotbid("overhead", "near-far", *cell, "--set", "cell.report_power_w=0.5", "--out", "o")
    assert done.out.split()[:5] == ["For", "one", "UE", "per-slot", "bsr"]
    assert "standing is left out: the policy max-weight needs each UE's queue" in done.out
    assert "takes cell.report_power_w" in done.out
    # 19 bits take a CRC of 6 on the control channel.
    assert pd.read_csv(done.record / "schemes.csv").uplink_nr_bits[0] == 3 + 16 + 6
    assert not (done.record / "overhead.csv").exists()


@pytest.mark.parametrize(
    ("scheme", "with_data", "up", "nr_up", "down", "nr_down"),
    [
        ("per-slot", 0, 3, 3, 3 + 3 / 100, 63 + 63 / 100),
        ("standing", 0, 10 / 100, 10 / 100, 6 / 100, 63 / 100),
        ("bsr", 5, 6 / 100, 17 / 100, 6 / 100, 63 / 100),
    ],
)
def test_a_record_by_hand(tmp_path, scheme, with_data, up, nr_up, down, nr_down):
    """One UE has a packet in each 100th slot of 2 ms, and sends one report alone for it."""
    traffic = {"model": "periodic", "period_ms": 200}
    group = {"count": 1, "learner": "greedy", "channel": {"mean_db": 90}, "traffic": traffic}
    table = {"slots": 1_000, "cell": {"slot_ms": 2, "quantizer": "paper"}, "group": [group]}
    api.run(table, signalling=scheme, out=tmp_path)
    figures, data_w = of_record(Runner(Here()), tmp_path).rows[0], (2**0.1 - 1) / 10**0.318 / 100
    expected = {
        "reports_with_data_per_s": with_data,
        "reports_alone_per_s": 5,
        "grants_per_s": 5,
        "uplink_bits": up,
        "uplink_nr_bits": nr_up,
        "downlink_bits": down,
        "downlink_nr_bits": nr_down,
        "power_data_w": data_w,
        "power_total_w": 1.3 * data_w,
        "signalling_over_data_if_0_is_sent": 30 if scheme == "per-slot" else None,
    }
    assert {key: figures[key] for key in expected} == pytest.approx(expected)


@pytest.mark.long
def test_a_record_of_the_first_release_gives_all_that_it_counted(slotbid):
    record = ROOT / "tests/deploy/results/record-format-1"
    (row,) = slotbid("overhead", record, "--json").json
    assert (row["uplink_bits"], row["uplink_zmtp_bytes"]) == (3, 9_516 / 2_200)
    assert row["reports_alone_per_s"] is row["power_signalling_w"] is None
    assert "did not count the bids above 0" in row["notes"][-1]
    assert "options cannot change" in slotbid.refusal("overhead", record, "--seed", 2)


@pytest.mark.long
def test_a_report_has_one_cost_under_every_scheme_and_learner(slotbid):
    cell = {"ues": 3, "slots": 400}
    paper = api.run(**cell)
    transmission_w = paper["power_mean_w"] * 1_200 / sum(ue["slots_won"] for ue in paper["ues"])
    options = ("--ues", 3, "--slots", 400, "--processes", 0, "--untuned", "--json")
    rows = slotbid("overhead", *options, "--learner", "greedy").json
    api.run(**cell, signalling="bsr", out=slotbid.folder / "r")
    rows += of_record(Runner(Here()), slotbid.folder / "r").rows
    assert [row["report_power_w"] for row in rows] == pytest.approx([0.3 * transmission_w] * 4)
