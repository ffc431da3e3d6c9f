"""Tunnels, Slurm, and terminals that are plain or that close."""

import contextlib
import os
import pty
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from tests.commands import ROOT, SLOTBID, wait_for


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


@pytest.mark.long
def test_the_slurm_script_runs_without_ntasks(tmp_path):
    srun = tmp_path / "srun"
    srun.write_text('#!/bin/sh\nfor _ in $(seq "$SLURM_NTASKS"); do "$@" & done\nwait\n')
    srun.chmod(0o755)
    job = {
        "SLURM_JOB_ID": str(os.getpid()),
        "SLURM_JOB_NUM_NODES": "2",
        "SLOTBID_HOST": "127.0.0.1",
    }
    job["PATH"] = f"{tmp_path}:{Path(SLOTBID).parent}:{os.environ['PATH']}"
    script = ["bash", ROOT / "deploy/examples/slurm.sbatch", "--slots", "500"]
    assert "2 of 2 met" in subprocess.check_output(script, cwd=tmp_path, env=job, text=True)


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
    words = ("compare", "--schedulers", "pds", "--seeds", 1, "--slots", 200)
    assert "worst / target" in slotbid(*words, env=os.environ | {"PYTHONIOENCODING": "ascii"}).out
