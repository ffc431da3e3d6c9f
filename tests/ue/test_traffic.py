import numpy as np
import pytest
from scipy import stats

from tests.rig import job_for, welcome_for
from ue.traffic import make_source


def source_for(traffic, count=1):
    welcome = welcome_for(job_for({"group": [{"count": count, "traffic": traffic}]}))
    (part,) = welcome.parts
    return make_source(
        part.group.traffic, welcome.cell, part.ids, part.group_ids, 1, welcome.traces
    )


def test_poisson_packets_have_truncated_pareto_sizes():
    source = source_for({"packets_per_ms": 0.5})
    slots, _, fragments = source.packets(np.arange(200_000))
    shares = np.diff(stats.truncpareto.cdf([1, 2, 3, 4, 5], 1.2, 5))
    assert stats.chisquare(np.bincount(fragments)[2:], shares * len(fragments)).pvalue > 0.001
    counts = np.bincount(np.bincount(slots, minlength=200_000))[:4]
    assert counts / 200_000 == pytest.approx(stats.poisson.pmf(range(4), 0.5), abs=0.004)
    assert source.load == pytest.approx(0.5 * 2.535, rel=1e-3)


def test_periodic_ues_are_spread_evenly_over_the_period():
    source = source_for({"model": "periodic", "period_ms": 20, "packet_bits": 2_001}, count=2)
    slots, ues, fragments = (column.tolist() for column in source.packets(np.arange(45)))
    assert (slots, ues, fragments) == ([0, 10, 20, 30, 40], [0, 1, 0, 1, 0], [2] * 5)


def test_bursts_have_the_stated_lengths_whatever_the_batch():
    traffic = {"model": "on-off", "packets_per_ms": 30, "on_ms": 10, "off_ms": 30}
    slots = source_for(traffic).packets(np.arange(80_000))[0]
    on = np.bincount(slots, minlength=80_000) > 0
    starts = np.count_nonzero(on[1:] & ~on[:-1])
    assert (on.sum() / starts, (~on).sum() / starts) == pytest.approx((10, 30), rel=0.08)
    again = source_for(traffic)
    pieces = [again.packets(np.arange(start, start + 7))[0] for start in range(0, 700, 7)]
    assert np.array_equal(np.concatenate(pieces), slots[slots < 700])


def test_a_trace_loops_with_one_mean_gap_at_its_end(tmp_path):
    (tmp_path / "t.csv").write_text("ms,bytes\n0,250\n2,251\n8,1000\n")
    keys = {"model": "trace", "size_column": "bytes", "time_column": "ms"}
    slots, _, fragments = source_for(keys | {"file": str(tmp_path / "t.csv")}).packets(
        np.arange(21)
    )
    assert (slots.tolist(), fragments.tolist()) == ([0, 2, 8, 12, 14, 20], [1, 2, 4] * 2)
