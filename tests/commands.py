"""Starts the real `slotbid` command, and follows its processes and its record."""

import contextlib
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

SLOTBID = str(Path(sys.executable).with_name("slotbid"))
ROOT = Path(__file__).parent.parent
FOREVER = 10**9


def wait_for(condition, limit_s=60):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + limit_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value


def alive(processes):
    left = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                left.append(process)
    return left


class Running:
    def __init__(self, command, folder, number, **popen):
        self._out, self._err = folder / f"{number}.out", folder / f"{number}.err"
        with self._out.open("w") as out, self._err.open("w") as err:
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            self.process = psutil.Popen(command, cwd=folder, **streams | popen)
        self.record = folder / command[command.index("--out") + 1] if "--out" in command else None

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    @property
    def address(self):
        return wait_for(lambda: re.search(r"listens at (\S+)\n", self.err))[1]

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def has_ended(self):
        return self.process.poll() is not None

    def family(self):
        return self.process.children(recursive=True)

    def events(self, kind):
        path = self.record / "events.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [event for event in map(json.loads, lines) if event["kind"] == kind]

    def until(self, kind, count=1):
        wait_for(lambda: len(self.events(kind)) >= count or self.has_ended)
        assert len(self.events(kind)) >= count, self.err
        return self.events(kind)[-1]

    def until_more_slots(self, may_end=False):
        """Wait until two more telemetry samples are in the record."""
        path = self.record / "series.csv"
        for _ in range(2):
            size = path.stat().st_size
            wait_for(lambda size=size: path.stat().st_size > size or (may_end and self.has_ended))

    def finish(self, status=0, limit_s=200):
        assert self.process.wait(limit_s) == status, self.err
        assert "Traceback" not in self.err
        return self


class Commands:
    def __init__(self, folder):
        self.folder, self._started = folder, []

    def start(self, *words, prefix=(), **popen):
        command = [*prefix, SLOTBID, *map(str, words)]
        self._started.append(Running(command, self.folder, len(self._started), **popen))
        return self._started[-1]

    def __call__(self, *words, status=0, **popen):
        return self.start(*words, **popen).finish(status)

    def summary(self, *words):
        return self("run", "--json", *words).json

    def refusal(self, *words, **popen):
        """The one line with which bad input is turned down."""
        done = self(*words, status=2, **popen)
        assert done.out == ""
        (line,) = done.err.splitlines()
        return line

    def station(self, *words):
        """A base station on a free port."""
        out = f"record{len(self._started)}"
        return self.start("bs", "--json", "--out", out, "--bind", "tcp://127.0.0.1:*", *words)

    def ue(self, station, *words):
        return self.start("ue", "--connect", station.address, *words)

    def close(self):
        for running in self._started:
            if running.process.poll() is None:
                running.process.kill()
                running.process.wait()


def need(lacking):
    """Skip for this reason, if there is one. CI must have all that the tests need."""
    if lacking:
        (pytest.fail if os.environ.get("SLOTBID_TESTS_MAY_NOT_SKIP") else pytest.skip)(lacking)
