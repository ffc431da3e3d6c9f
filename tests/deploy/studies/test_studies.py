import math

import numpy as np
import pytest

from deploy.studies.bench.cases import measures
from deploy.studies.engine.table import Table
from deploy.studies.paper.claims import claims
from deploy.studies.study import interval


def test_an_interval_is_students():
    assert interval([1, 2, 3, 4, 5]) == pytest.approx((3, 2.7764 * math.sqrt(2.5 / 5)), rel=1e-4)


def test_ratios_are_taken_within_a_round():
    speeds = {"bare": [100, 1_000, 400], "lockstep": [90, 700, 300]}
    (ratio,) = measures({name: [{"slots_per_s": s} for s in runs] for name, runs in speeds.items()})
    assert [ratio[key] for key in ("min", "median", "max")] == [0.7, 0.75, 0.9]


def verdicts(delay_ms, powers, *ratios):
    row = {"group": "group 2", "targets_met": 9, "targets": 10}
    row |= {"target_ms": 100, "delay_mean_ms": delay_ms}
    rows = [
        row | {"group2_target_ms": n, "group2_gain_db": n, "bits": n, "power_adjusted_w": power}
        for n, power in enumerate(powers, 2)
    ]
    data = {"targets": rows, "gains": rows, "bits": [r | {"group2_target_ms": 1} for r in rows]}
    data["m-lwdf"] = [
        rows[0] | {"power_ratio": 1, "power_ratio_at_peak": ratio} for ratio in ratios
    ]
    rises = powers[0] / powers[-1]
    penalty = dict.fromkeys(("multiplier", "multiplier_ratio", "power_ratio"), 1)
    data["penalty"] = [{"ues": 1} | penalty, {"ues": 2} | dict.fromkeys(penalty, rises)]
    exact = {"slots": 9, "exact_multiplier": 3}
    data["theorem1"] = [exact | {"multiplier": rises, "value_error": 0.05}]
    lie = {"policy": "max-rate", "strategy": "lies", "true_target_met": True}
    lie |= {"own_power_ratio": rises, "own_power_ratio_joint_ci95": 0.1, "others_power_ratio": 1}
    data["incentives"] = [lie]
    data["fairness"] = [
        row | {"unit": unit, "power_adjusted_w": n, "slot_share": rises**n}
        for unit in ("packets/ms", "ms", "dB")
        for n in (1, 2)
    ]
    rows = claims({"mine": {name: Table(rows) for name, rows in data.items()}})
    assert [row["verdict"] for row in rows if "power control" in row["claim"]] == ["fails"]
    return {row["figure"]: row["verdict"] for row in rows if "power control" not in row["claim"]}


def test_verdicts_follow_the_data():
    assert {*verdicts(101, [9, 4, 3], 0.4).values()} == {"holds"}
    failing = verdicts(200, [3, 4, 9], 1.1)
    assert (failing.pop("Theorem 1"), {*failing.values()}) == ("not reached", {"fails"})


def test_a_seeming_gain_within_its_interval_leaves_the_claim_on_incentives_open():
    assert verdicts(101, [9.5, 9.7, 10], 0.4)["incentives"] == "inconclusive"


def test_no_claim_about_power_is_judged_on_ues_that_sent_nothing():
    found = verdicts(101, [9, np.nan, 3], 0.4)
    assert [found[figure] for figure in (3, 4, 6, 9)] == ["holds", *["not measured"] * 3]


def test_less_power_than_mlwdf_counts_only_at_its_delay():
    assert verdicts(103, [9, 4, 3], 0.4)[8] == "fails"


def test_a_claim_holds_in_part_only_if_some_case_reaches_its_bar():
    near = verdicts(101, [9, 8, 6], 0.8, 0.6)
    assert [near[figure] for figure in (4, 6, 8)] == ["fails"] * 3
    assert verdicts(101, [9, 4, 3], 0.8, 0.4)[8] == "holds in part"


def test_a_dozen_tests_together_find_a_false_gain_no_more_often_than_one():
    """In each of 500 studies, none of twelve misstatements changes the power but by chance."""
    ratios = np.random.default_rng(1).normal(1, 0.01, (500, 12, 3))

    def false_findings(tests):
        return np.mean([any(sum(interval(row, tests)) < 1 for row in rows) for rows in ratios])

    assert false_findings(12) < 0.05 < 0.2 < false_findings(1)
