"""Tunnels, Slurm, and terminals that are plain or that close."""

import contextlib
import os
import pty
import signal
import socket
import threading
from pathlib import Path

import pytest

from tests.commands import FOREVER, ROOT, SLOTBID, Running, wait_for


class Tunnel:
    """Like `ssh -L`: it accepts every connection, and drops those that it cannot pass on."""

    def __init__(self):
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self.listener.getsockname()[1]}"
        self.port, self.dropped = None, 0
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with contextlib.suppress(OSError):
            while near := self.listener.accept()[0]:
                if self.port is None:
                    self.dropped += 1
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self.port))
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    @staticmethod
    def _pump(source, sink):
        with contextlib.suppress(OSError), source:
            while data := source.recv(2**16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


@pytest.mark.long
@pytest.mark.parametrize(("keys", "status"), [("ours", 0), ("theirs", 1)])
def test_a_ue_behind_a_tunnel_waits_for_its_base_station(slotbid, keys, status):
    slotbid("keygen", "ours")
    slotbid("keygen", "theirs")
    tunnel = Tunnel()
    with tunnel.listener:
        ue = slotbid.start("ue", "--connect", tunnel.address, "--keys", f"{keys}/client.key")
        wait_for(lambda: tunnel.dropped > 15)
        assert ue.process.poll() is None
        station = slotbid.station("--ues", 1, "--slots", 50, "--keys", "ours/server.key")
        tunnel.port = int(station.address.rpartition(":")[2])
        assert ("--keys" in ue.finish(status).err) == bool(status)


@pytest.fixture
def sbatch(tmp_path):
    """Starts the Slurm script as job 7 on two nodes, with a stand-in for srun."""
    srun = tmp_path / "srun"
    srun.write_text('#!/bin/sh\nfor _ in $(seq "$SLURM_NTASKS"); do "$@" & done\nwait\n')
    srun.chmod(0o755)
    job = {"SLURM_JOB_ID": "7", "SLURM_JOB_NUM_NODES": "2", "SLOTBID_HOST": "127.0.0.1"}
    job["PATH"] = f"{tmp_path}:{Path(SLOTBID).parent}:{os.environ['PATH']}"
    started = []

    def start(*words):
        command = ["bash", ROOT / "deploy/examples/slurm.sbatch", "--json", *map(str, words)]
        started.append(Running(command, tmp_path, len(started), env=job, process_group=0))
        return started[-1]

    yield start
    for script in started:
        if not script.has_ended:
            os.killpg(script.process.pid, signal.SIGKILL)


@pytest.mark.long
def test_a_slurm_job_keeps_its_result_at_the_time_limit_and_can_start_again(sbatch, tmp_path):
    first = sbatch("--slots", FOREVER, "--paced")
    first.record = tmp_path / "runs/slurm-7"
    first.until("running")
    # While the first holds its port, its keys and its folder.
    assert sbatch("--slots", 500).finish().json["targets_met"] == 2
    first.process.terminate()
    summary = first.finish(143).json
    assert summary["slots"] > 0
    assert [ue["partial"] for ue in summary["ues"]] == [False, False]
    assert sorted(path.name for path in tmp_path.glob("runs/*")) == ["slurm-7", "slurm-7-2"]
    assert not list(tmp_path.glob("slotbid-7-*"))


@pytest.mark.long
def test_a_bind_that_is_given_to_the_slurm_script_moves_the_ues_too(sbatch):
    job = sbatch("--slots", 50, "--bind=tcp://127.0.0.2:*")
    assert job.finish().json["complete"]
    assert job.address.startswith("tcp://127.0.0.2:")


@pytest.mark.long
def test_the_slurm_script_ends_with_the_base_stations_refusal(sbatch):
    assert "is not an address" in sbatch("--bind", "5555").finish(2).err


@pytest.mark.long
def test_a_sweep_outlives_its_terminal(slotbid):
    master, slave = pty.openpty()
    words = ("sweep", "--ues", 2, "--slots", 500, "--vary", "seed=1,2,3", "--jobs", 1, "--out", "s")
    sweep = slotbid.start(*words, stdout=slave, stderr=slave)
    os.close(slave)
    os.read(master, 1)
    os.close(master)
    assert len((sweep.finish().record / "sweep.csv").read_text().splitlines()) == 4


@pytest.mark.long
def test_an_ascii_terminal_gets_plain_signs(slotbid):
    words = ("compare", "--schedulers", "pds", "--seeds", 2, "--slots", 200)
    out = slotbid(*words, env=os.environ | {"PYTHONIOENCODING": "ascii"}).out
    assert "worst /" in out
    assert "3 +- 0" in out
