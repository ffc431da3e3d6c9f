import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from deploy import api
from deploy.scenario.trace_files import EXAMPLES
from tests.commands import ROOT, alive, wait_for
from tests.rig import CROWDED

SWEEP = ("sweep", "--ues", 3, "--slots", 3_000, "--vary", "group.delay_ms=10,40", "--seeds", 2)


@pytest.mark.long
def test_a_sweep_resumes_and_its_rows_are_plain_runs(slotbid):
    first = slotbid.start(*SWEEP, "--jobs", 1, "--out", "s")
    wait_for((first.record / "runs.jsonl").exists)
    family = first.family()
    first.process.send_signal(signal.SIGINT)
    first.finish(130)
    assert not alive(family)
    assert "4 runs made" not in slotbid(*SWEEP, "--out", "s").err
    rows = pd.read_csv(first.record / "sweep.csv")
    assert rows[["group.delay_ms", "seed"]].values.tolist() == [[10, 1], [10, 2], [40, 1], [40, 2]]
    last = api.run(ues=3, slots=3_000, seed=2, settings={"group.delay_ms": 40})
    assert (rows.digest[3], rows.power_mean_w[3]) == pytest.approx(
        (last["digest"], last["power_mean_w"])
    )


@pytest.mark.long
def test_one_failed_point_does_not_lose_the_rest(slotbid):
    (slotbid.folder / "cell.toml").write_text(CROWDED)
    vary = ("--vary", "group.busy.traffic.packets_per_ms=900,0.1", "--seeds", 1, "--slots", 50)
    done = slotbid("sweep", "cell.toml", *vary, "--out", "s", status=1)
    rows = pd.read_csv(done.record / "sweep.csv").query("group == 'busy'")
    assert rows.failure.isna().tolist() == rows.digest.notna().tolist() == [False, True]


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, a worker that has slotbid, one that has not, and one on another Python."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    dask, address = Path(sys.executable).with_name("dask"), f"tcp://127.0.0.1:{port}"
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [dask, "worker", address, "--nthreads", "1", "--no-nanny", *quiet]
    (tmp_path / "bare").mkdir()
    (tmp_path / "bare/deploy.py").write_text("raise ModuleNotFoundError('deploy')")
    bare = os.environ | {"PYTHONPATH": str(tmp_path / "bare")}
    other_python = "import platform; platform.python_version_tuple = lambda: ('3', '99', '0')"
    commands = [
        ([dask, "scheduler", "--port", str(port), *quiet], bare),
        (worker, None),
        (worker, bare),
        ([*worker, "--preload", other_python], None),
    ]
    log = tmp_path / "dask.log"
    with log.open("w") as file:
        daemons = [subprocess.Popen(c, cwd=tmp_path, stderr=file, env=env) for c, env in commands]
    try:
        wait_for(lambda: log.read_text().count("Registered to") == 3)
        yield address, daemons
    finally:
        for daemon in daemons:
            daemon.kill()
            daemon.wait()


@pytest.mark.long
def test_a_dask_cluster_gives_the_same_rows_and_may_die(slotbid, cluster):
    address, daemons = cluster
    local = slotbid(*SWEEP, "--out", "local").record
    remote = slotbid(*SWEEP, "--scheduler", address, "--out", "remote")
    assert (remote.record / "sweep.csv").read_text() == (local / "sweep.csv").read_text()
    assert remote.err.count("it lacks this slotbid") == 1
    assert remote.err.count("it runs Python 3.99, and this host 3.") == 1
    assert [daemon.poll() for daemon in daemons] == [None] * 4

    long = slotbid.start(*SWEEP, "--seeds", 500, "--scheduler", address, "--out", "long")
    wait_for((long.record / "runs.jsonl").exists)
    daemons[0].kill()
    assert "stopped answering. Finished runs are kept" in long.finish(1).err


@pytest.mark.long
def test_compare_gives_a_row_for_each_scheduler_and_a_plot(slotbid):
    chosen = ("--schedulers", "pds,m-lwdf,price+surplus,price+m-lwdf", "--seeds", 1, "--slots", 900)
    done = slotbid("compare", *chosen, "--json", "--out", "c")
    assert [row["uplink_bits"] for row in done.json] == [3, 19, 3, 19]
    assert ["not price" in " ".join(row["notes"]) for row in done.json] == [0, 0, 0, 1]
    same = api.run(slots=900, learner="price", policy="surplus")
    assert done.json[2]["power_mean_w"] == pytest.approx(same["power_mean_w"])
    assert (done.record / "compare.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_bench_runs_the_product_beside_the_bare_loop(slotbid):
    cases = [word for case in ("bare", "lockstep", "in-process") for word in ("--case", case)]
    done = slotbid("bench", *cases, "--rounds", 1, "--scale", 0.001, "--out", "b")
    result = json.loads((done.record / "bench.json").read_text())
    speeds = {name: case["slots_per_s"]["median"] for name, case in result["cases"].items()}
    assert result["targets"][0]["median"] == speeds["lockstep"] / speeds["bare"]
    assert result["cases"]["lockstep"]["digests"] == result["cases"]["in-process"]["digests"]


# The command, without the time that it takes to start its workers and to draw.
QUICK_COMMAND = """
from deploy.__main__ import main
from deploy.results import plotting
from deploy.studies.engine.workers import LocalWorkers
from tests.rig import Here

plotting.render = lambda *_: b""
LocalWorkers.run = Here().run
main()
"""


@pytest.mark.parametrize(
    ("words", "table"),
    [
        ("frontier --schedulers pds --delays 50 --seeds 1", "frontier"),
        ("assumptions --rivals price --seeds 1", "assumptions"),
        (
            "tradeoff default --set group.count=2 --costs 0 --rivals round-robin --seeds 1",
            "tradeoff",
        ),
        ("paper --quick", "claims"),
    ],
)
@pytest.mark.long
def test_a_study_writes_its_table_into_the_folder_that_it_names(tmp_path, words, table):
    done = subprocess.run(
        [sys.executable, "-c", QUICK_COMMAND, *words.split(), "--slots", "100"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert len(pd.read_csv(tmp_path / done.stdout.split()[-1] / f"{table}.csv")) > 0


def test_examples_are_listed_and_printed(slotbid):
    assert {"near-far", "slotbid.lua,"} <= {*slotbid("examples").out.split()}
    assert slotbid("examples", "near-far").out == (EXAMPLES / "near-far.toml").read_text()
