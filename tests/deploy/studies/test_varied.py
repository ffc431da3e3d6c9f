"""`--vary`, in `sweep` and in `overhead`."""

import pandas as pd
import pytest

from deploy import api
from deploy.results.own_files import StudyFolder
from deploy.scenario.config import configure
from deploy.studies.overhead import schemes
from deploy.studies.study import Point
from deploy.studies.sweep import FILES, sweep
from deploy.studies.vary import VariedTable, varied_points
from protocol.notes import Note
from tests.deploy.studies.test_figures import check_pdf
from tests.relay import Relay
from tests.rig import study_here

SCHEMES = ["per-slot", "standing", "bsr"]


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        (None, {}),
        ("default", {}),
        ("near-far", {"group.far.count": 3}),
        (None, {"group.present": 30}),
        (None, {"group.traffic.packets_per_ms": 0.01}),
    ],
)
def test_ues_are_varied_as_the_option_sets_them(scenario, keys):
    axes = {"ues": [50]} | {key: [value] for key, value in keys.items()}
    (point,) = varied_points(configure(scenario), axes)
    assert point.config.scenario == configure(scenario, ues=50, settings=keys).scenario


def test_each_group_has_its_own_signalling_and_together_they_have_the_cells():
    base = configure("two-targets", slots=300, signalling="standing")
    found = sweep(study_here(), base, {"ues": [6]})
    counts = api.run("two-targets", slots=300, signalling="standing", ues=6)["signalling"]
    counts["reports_per_s"] = (counts["reports_alone"] + counts["reports_with_data"]) / 6 / 0.3
    groups, (cell,) = found.runs.frame, found.means.rows
    assert groups[["ues", "ues_present"]].values.tolist() == [[6, 3], [6, 3]]
    assert list(groups.uplink_bits) == pytest.approx(list(10 * groups.reports_per_s / 1_000))
    for key in ("uplink_bits", "downlink_bits", "reports_per_s"):
        assert groups[key].nunique() == 2
        assert [groups[key].mean(), cell[key]] == pytest.approx([counts[key]] * 2)


@pytest.mark.long
@pytest.mark.parametrize(
    "axes",
    [
        {"ues": [1, 30], "cell.bid_bits": [2, 3], "cell.policy": ["surplus", "max-value"]},
        {"cell.rates": [[0, 7], list(range(40))], "seed": range(21)},
        {"group.present": [0], "group.name": ["_$a$" + "W" * 90, "学习"]},
        {"cell.policy": ["drift-plus-penalty", "proportional-fair", "round-robin", "max-weight"]},
        {"group.traffic.packets_per_ms": [0, 1e-7, 1], "group.buffer_packets": [1]},
    ],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_any_sweep_has_a_figure_for_print_with_its_data(tmp_path, axes):
    base = configure("default", slots=30, settings={} if "ues" in axes else {"group.count": 2})
    sweep(study_here(2), base, axes).write(StudyFolder(tmp_path, "sweep", FILES))
    check_pdf(tmp_path / "sweep.pdf")
    assert list(pd.read_csv(tmp_path / "sweep-means.csv"))[: len(axes)] == list(axes)
    assert "nan" not in (tmp_path / "sweep.csv").read_text().split(",")


def test_a_note_names_its_points_briefly_and_like_notes_stand_once():
    def notes(ues, scheme):
        yield Note(f"{ues} unsent.", topic="unsent")
        yield from [Note("Tuned.")] * (scheme == "b" and ues > 1)
        yield from [Note("Odd.")] * ((ues, scheme) in [(1, "a"), (2, "b")])
        yield from [Note("Even.")] * (ues % 2 == (scheme == "b"))

    rows = [{"ues": n, "scheme": s, "notes": [*notes(n, s)]} for n in range(1, 5) for s in "ab"]
    assert VariedTable(rows, ["ues", "scheme"]).notes() == [
        "ues=1 scheme=a: 1 unsent. The CSV file has such a note for 7 more points.",
        "ues=1 scheme=a; ues=2 scheme=b: Odd.",
        "ues=1 scheme=b and 3 more points: Even.",
        "ues=2,3,4 scheme=b: Tuned.",
    ]


def test_a_scheme_is_left_out_only_at_the_points_that_it_cannot_serve():
    cells = list(varied_points(configure(None), {"cell.policy": ["surplus", "max-value"]}))
    points, left_out = schemes.variants(cells, SCHEMES)
    assert [point.keys["scheme"] for point in points] == [*SCHEMES, "standing"]
    assert [text.split(" is ")[0] for text in left_out] == [
        "cell.policy=max-value: per-slot",
        "cell.policy=max-value: bsr",
    ]


def test_over_several_seeds_the_overhead_is_a_mean_with_its_interval():
    def row(seed, seeds):
        cell = configure(None, ues=2, slots=100, seed=seed, settings={"cell.report_power_w": 1})
        points, _ = schemes.variants([Point({}, cell)], ["standing"])
        return schemes.measure(study_here(seeds), points, "none").rows[0]

    both, (a, b) = row(1, 2), (row(seed, 1)["reports_per_s"] for seed in (1, 2))
    assert (both["reports_per_s"], both["targets"]) == (pytest.approx((a + b) / 2), 4)
    assert both["reports_ci95_per_s"] == pytest.approx(12.706 * abs(a - b) / 2, rel=1e-4)


@pytest.mark.long
def test_overhead_agrees_with_a_hand_calculation_and_a_relay_and_resumes(slotbid):
    words = ("overhead", "--vary", "ues=2", "--vary", "cell.bid_bits=2,4", "--slots", 300)
    words += ("--untuned", "--out", "o")
    done = slotbid(*words)
    rows = pd.read_csv(done.record / "schemes.csv")
    assert rows[["cell.bid_bits", "scheme"]].values.tolist() == [
        [bits, scheme] for bits in (2, 4) for scheme in SCHEMES
    ]
    assert (rows.report_power_w.nunique(), {*rows.processes}) == (1, {2})
    assert "cell.bid_bits does not apply to buffer status reports" in done.out
    check_pdf(done.record / "schemes.pdf")
    assert "as daemons: 0 runs made" in slotbid(*words).err

    station = slotbid.station("--ues", 2, "--slots", 300, "--set", "cell.bid_bits=2")
    relays = [Relay(station.address) for _ in range(2)]
    for ue in [slotbid.start("ue", "--connect", relay.address) for relay in relays]:
        ue.finish()
    summary, row = station.finish().json, rows.iloc[0]
    # A state has 3 bits. A grant names one of 2 UEs, and one of 4 rates.
    grants = sum(ue["slots_won"] for ue in summary["ues"])
    assert (row.uplink_bits, row.downlink_bits) == pytest.approx((2, 3 + (1 + 2) * grants / 600))
    # A slot's number takes 1 byte below 128, 2 below 256, and then 3. The rest takes 6.
    assert row.uplink_zmtp_bytes == pytest.approx(6 + (128 + 2 * 128 + 3 * 44) / 300)
    for way in ("uplink", "downlink"):
        counted = sum(row[f"{way}_{kind}_bytes"] for kind in ("zmtp", "join", "telemetry"))
        assert 600 * counted == pytest.approx(sum(r.count(way) for r in relays), rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("overhead --vary cell.signalling=bsr", "every scheme"),
        ("sweep --ues 3 --vary ues=4", "keep one"),
        ("overhead --vary cell.bid_bits=3,7", "bid_bits"),
    ],
)
def test_a_wrong_axis_is_refused_before_any_run(slotbid, words, cause):
    assert cause in slotbid.refusal(*words.split())
    assert not (slotbid.folder / "runs").exists()
