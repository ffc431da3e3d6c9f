"""Whatever slotbid writes, it opens: a record, its scenario, and a study's runs."""

import random

import pytest

from deploy.api import run
from deploy.results.record.folder import open_record
from deploy.results.report.logs import read_events, read_series, read_stays
from deploy.scenario.config import configure
from deploy.studies.engine.runner import Request, Runner
from tests.rig import Here

# Each means something to TOML, CSV, a terminal, or slotbid's own checks of a scenario's text.
PIECES = (
    '"', "'", '"""', "'''", "\\", "\n", "\r", "\0", "\x1b", "\x7f", "\u2028", "é", "📡", "#", ",",
    "=", "%s", "[[group]]", "." * 12, "slots = 1.000", " ", "count", "1",
)  # fmt: skip


def random_scenario(chance, folder):
    def text():
        return "".join(chance.choices(PIECES, k=chance.randint(1, 4)))

    trace = folder / f"{text()}.csv".replace("\0", "")
    trace.write_text("snr\n-3\n0\n4\n")

    def models():
        channels = (
            {"mean_db": chance.choice([-200, -3.28, 1e-300, 60])},
            {"model": "rician", "doppler_hz": chance.uniform(1, 100)},
            {"model": "trace", "file": str(trace), "column": "snr"},
        )
        traffics = (
            {"packets_per_ms": chance.choice([0, 1e-300, 0.1, 3])},
            {"model": "on-off", "on_ms": chance.choice([4, 1e9])},
            {"model": "periodic", "period_ms": chance.uniform(1, 9)},
        )
        return {"channel": chance.choice(channels), "traffic": chance.choice(traffics)}

    groups = [
        {
            "name": f"{text()}{number}",
            "count": chance.randint(1, 2),
            "delay_ms": chance.choice([2, 100, 1e9]),
            "buffer_packets": chance.choice([None, 3]),
            "changes": [{"slot": 9 * n + 1, **models()} for n in range(chance.randint(0, 2))],
            **models(),
        }
        for number in range(chance.randint(1, 3))
    ]
    cell = chance.choice(
        [
            {"signalling": "standing"},
            {"signalling": "bsr", "report_power_w": 1e12},
            {"policy": "drift-plus-penalty", "policy_options": {"v": chance.uniform(1, 99)}},
            {"quantizer": "fitted", "state_bits": chance.randint(1, 4)},
            {"quantizer": "paper", "subbands": 2},
        ]
    )
    seed, slots = chance.choice([0, 2**63 - 1]), chance.choice([1, 30])
    return {"seed": seed, "slots": slots, "cell": cell, "group": groups}


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.long) for n in range(4, 30))]
)
def test_the_files_of_a_random_scenario_open_again(tmp_path, seed):
    table = random_scenario(random.Random(seed), tmp_path)
    summary = run(table, out=tmp_path / "record")
    record = open_record(tmp_path / "record")
    assert (
        record.summary.digest == run(record.path / "scenario.toml")["digest"] == summary["digest"]
    )
    assert len(record.learnt.ues) == record.scenario.ues
    assert read_series(record, read_stays(record), [0]).slots[-1] == summary["slots"]
    assert read_events(record)
    assert [g.name for g in record.scenario.group] == [g["name"] for g in table["group"]]

    workers, request = Here(), Request(configure(table))
    for _ in range(2):
        (outcome,) = Runner(workers, tmp_path).run([request], None)
        assert outcome.summary.digest == summary["digest"]
    assert len(workers.seeds) == 1


@pytest.mark.long
def test_the_record_of_70_groups_with_100_changes_each_opens(tmp_path):
    changes = [{"slot": n, "traffic": {"packets_per_ms": n / 10_000}} for n in range(1, 101)]
    summary = run({"slots": 5, "group": [{"count": 1, "changes": changes}] * 70}, out=tmp_path)
    assert (tmp_path / "scenario.toml").stat().st_size > 10**6
    assert open_record(tmp_path).summary.digest == summary["digest"]
