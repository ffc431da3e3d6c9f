"""How figures are pooled over UEs, and how targets are judged, against hand calculations."""

import numpy as np
import pytest

from protocol.figures import FIGURES, Columns
from protocol.summary import UeTable
from protocol.targets import judge


def columns(**given):
    ues = len(next(iter(given.values())))
    usual = dict.fromkeys(FIGURES, 0) | {"delay_target_ms": 100, "loss_target": np.nan}
    values = usual | {"packets_arrived": 1} | given
    values["delay_whole_run_ms"] = values["delay_mean_ms"]
    return Columns(**{name: np.broadcast_to(value, ues) for name, value in values.items()})


def verdicts(ues, is_lost=False):
    count = len(ues.packets_arrived)
    return judge(ues, np.broadcast_to(is_lost, count), np.zeros(count, bool))


def test_delay_is_pooled_over_packets_power_over_ues_and_counts_are_summed():
    ues = columns(
        delay_mean_ms=[10, 110, np.nan, 50],
        packets_arrived=[3, 1, 0, 4],
        packets_dropped=[1, 0, 0, 0],
        loss_share=[0.25, 0, 0, 0],
        power_mean_w=[1, 2, 0, 5],
    )
    table = UeTable(ues, verdicts(ues))
    first, last = table.groups({"first": range(3), "last": range(3, 4)})
    assert (first.delay_mean_ms, first.power_mean_w, first.loss_share) == (35, 1, 0.2)
    assert (first.packets_arrived, first.targets_met, first.targets) == (4, 1, 2)
    assert first.worst_delay_ratio == pytest.approx(1.1)
    assert (last.delay_mean_ms, last.meets_all) == (50, True)
    assert (table.cell().delay_mean_ms, table.cell().power_mean_w) == (42.5, 2)


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ({"delay_mean_ms": [101.9, 102.1]}, ["met", "missed"]),
        ({"loss_share": [0.01, 0.0101], "loss_target": 0.01}, ["met", "missed"]),
        ({"loss_share": [0, 1e-6], "loss_target": 0}, ["met", "missed"]),
        ({"unsent_share": [0.5, 0.51]}, ["met", "mostly_unsent"]),
        ({"packets_arrived": [1, 0]}, ["met", "no_packets"]),
    ],
)
def test_the_verdict_on_each_side_of_a_limit(figures, expected):
    assert verdicts(columns(**figures)).tolist() == expected
    assert verdicts(columns(**figures), is_lost=True).tolist() == ["lost", "lost"]
