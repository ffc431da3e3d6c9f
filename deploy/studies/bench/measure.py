"""Runs one command, the product or the bare loop, and measures its processes from outside."""

import contextlib
import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from deploy.launch.watchdog import die_with_parent
from deploy.studies.bench.terminal import terminal
from deploy.studies.engine.table import Row
from protocol.errors import RunError

_LOOK_S = 0.5
_LIMIT_S = 3_600


def _end(child: psutil.Popen) -> None:
    if child.poll() is None:
        child.kill()
        child.wait()


def _look(family: list[psutil.Process]) -> tuple[float, float, list[float]]:
    """The time, the CPU seconds used, and each process's resident MB."""
    cpu_s = sum(sum(process.cpu_times()[:2]) for process in family)
    return time.monotonic(), cpu_s, [process.memory_info().rss / 1e6 for process in family]


def measure(command: Callable[[Path], list[str]], ues: int, processes: int, kind: str) -> Row:
    """`command` is given the folder in which it must write its events."""
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        output = stack.enter_context((scratch / "output").open("w+"))
        errors = stack.enter_context((scratch / "errors").open("w+"))
        events, began = scratch / "run" / "events.jsonl", time.monotonic()
        is_shown = kind in ("dashboard", "keys")
        screen, answers_ms = stack.enter_context(terminal(kind == "keys")) if is_shown else (0, [])
        child = psutil.Popen(
            command(events.parent),
            stdin=screen or subprocess.DEVNULL,
            stdout=output,
            stderr=screen or errors,
            env=os.environ | {"TERM": "xterm-256color", "PYTHONIOENCODING": "utf-8"},
            preexec_fn=die_with_parent,
        )
        stack.callback(_end, child)
        while child.poll() is None and not (events.exists() and '"running"' in events.read_text()):
            time.sleep(0.02)
        start_s, looks = time.monotonic() - began, []
        with contextlib.suppress(psutil.Error):
            family = [child, *sorted(child.children(True), key=lambda p: (p.create_time(), p.pid))]
            while child.poll() is None and '"ended"' not in events.read_text()[-500:]:
                look = _look(family)
                if min(look[2]) == 0 or look[0] - began > _LIMIT_S:
                    break
                looks.append(look)
                time.sleep(_LOOK_S)
        with contextlib.suppress(psutil.TimeoutExpired):
            child.wait(60)
        if child.returncode != 0:
            said = (scratch / "errors").read_text().strip().rpartition("\n")[2]
            raise RunError(f"a benchmark run failed: {said.removeprefix('slotbid: ')}")
        summary = json.loads((scratch / "output").read_text())
    row = {key: summary[key] for key in ("slots_per_s", "latency_p50_ms", "latency_p99_ms")}
    row["start_s"] = start_s
    if len(looks) > 1:
        cores = (looks[-1][1] - looks[0][1]) / (looks[-1][0] - looks[0][0])
        row["cpu_us_per_ue_slot"] = 1e6 * cores / summary["slots_per_s"] / ues
    if looks:
        row["process_mb"] = max(max(sizes[-max(processes, 1) :]) for *_, sizes in looks)
        row["total_mb"] = max(sum(sizes) for *_, sizes in looks)
    if answers_ms:
        row["key_ms"], row["slowest_key_ms"] = statistics.median(answers_ms), max(answers_ms)
    if summary["realtime"]:
        row["on_time_percent"] = 100 * summary["realtime"]["on_time_slots"] / summary["slots"]
    if summary.get("paced"):
        row["lag_p99_ms"] = summary["paced"]["lag_p99_ms"]
    if "ues" in summary:
        row["targets_missed"] = summary["targets"] - summary["targets_met"]
    return row | {"digest": summary.get("digest")}
