"""Times the product and the bare loop in alternation, and holds the ratios against targets."""

import os
import platform
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from deploy.launch.forks import python_module
from deploy.results.own_files import StudyFolder
from deploy.results.plotting import log_scale, new_figure, save
from deploy.studies.bench.measure import measure
from deploy.studies.rows import Row


class Case(NamedTuple):
    ues: int
    processes: int
    slots: int
    bare: bool = False
    realtime: bool = False
    paced: bool = False
    signalling: str = "per-slot"
    policy: str | None = None
    awake: bool = False
    dashboard: bool = False
    presses_keys: bool = False
    # A case that takes a minute runs once.
    once: bool = False

    def command(self, folder: Path, scale: float) -> list[str]:
        slots = str(max(int(self.slots * scale), 100))
        awake = ["--keep-awake"] if self.awake else []
        if self.bare:
            slot_s = "0.001" if self.realtime else "0"
            module = python_module("deploy.studies.bench.bare")
            return [*module, str(self.processes), slots, slot_s, str(folder), *awake]
        options = ["--ues", str(self.ues), "--processes", str(self.processes), "--slots", slots]
        options += ["--realtime", *awake] if self.realtime else awake
        options += ["--paced"] if self.paced else []
        options += ["--signalling", self.signalling]
        options += ["--policy", self.policy] if self.policy else []
        return python_module("deploy", "run", *options, "--json", "--out", str(folder))


CASES = {
    "bare": Case(20, 20, 20_000, bare=True),
    "lockstep": Case(20, 20, 20_000),
    "dashboard": Case(20, 20, 20_000, dashboard=True),
    "standing": Case(20, 20, 60_000, signalling="standing"),
    "m-lwdf": Case(20, 20, 10_000, policy="m-lwdf"),
    "bsr": Case(20, 20, 10_000, signalling="bsr", policy="m-lwdf"),
    "in-process": Case(20, 0, 100_000),
    "1000": Case(1_000, 2, 10_000),
    "10000": Case(10_000, 2, 3_000),
    "keys": Case(20, 20, 20_000, dashboard=True, presses_keys=True),
    "keys-10000": Case(10_000, 2, 6_000, dashboard=True, presses_keys=True),
    "bare-paced": Case(20, 2, 60_000, bare=True, realtime=True, once=True),
    "realtime": Case(20, 2, 60_000, realtime=True, once=True),
    "bare-awake": Case(20, 2, 60_000, bare=True, realtime=True, awake=True, once=True),
    "awake": Case(20, 2, 60_000, realtime=True, awake=True, once=True),
    "standing-paced": Case(20, 20, 60_000, paced=True, signalling="standing", once=True),
    "standing-1000": Case(1_000, 2, 60_000, paced=True, signalling="standing", once=True),
    "long": Case(20, 0, 1_000_000, once=True),
}


# A machine on which the bare loop is late too lowers the bar to one point below it.
_PACED_BARE = {"realtime": "bare-paced", "awake": "bare-awake"}


class Target(NamedTuple):
    """The figure `key` of one case, alone or over that of another, must lie within a bound."""

    text: str
    key: str
    case: str
    over: str | None
    sign: str
    bound: float


TARGETS = (
    Target("20 processes ÷ bare loop, slots/s", "slots_per_s", "lockstep", "bare", "≥", 0.8),
    Target("dashboard on ÷ off, slots/s", "slots_per_s", "dashboard", "lockstep", "≥", 0.95),
    Target("slowest key of a run, ms", "slowest_key_ms", "keys", None, "≤", 100),
    Target("the same with 10,000 UEs, ms", "slowest_key_ms", "keys-10000", None, "≤", 100),
    Target("in-process ÷ bare loop, slots/s", "slots_per_s", "in-process", "bare", "≥", 15),
    Target("1,000 UEs ÷ bare loop, slots/s", "slots_per_s", "1000", "bare", "≥", 1),
    Target("10,000 ÷ 1,000 UEs, time a slot", "slots_per_s", "1000", "10000", "≤", 12),
    Target("10,000 ÷ 1,000 UEs, memory", "total_mb", "10000", "1000", "≤", 12),
    Target("a one-UE process, MB resident", "process_mb", "lockstep", None, "≤", 50),
    Target("20 processes to slot 0, s", "start_s", "lockstep", None, "≤", 4),
    Target("real time, % of slots on time", "on_time_percent", "realtime", None, "≥", 99),
    Target("real time, delay targets missed", "targets_missed", "realtime", None, "≤", 0),
    Target("kept awake, % of slots on time", "on_time_percent", "awake", None, "≥", 99),
    Target("kept awake, delay targets missed", "targets_missed", "awake", None, "≤", 0),
    Target("standing ÷ per-slot, slots/s", "slots_per_s", "standing", "lockstep", "≥", 3),
    Target("a standing UE process, MB resident", "process_mb", "standing", None, "≤", 50),
    Target("standing, paced: lag p99, ms", "lag_p99_ms", "standing-paced", None, "≤", 5),
    Target("standing, 1,000 UEs: lag p99, ms", "lag_p99_ms", "standing-1000", None, "≤", 5),
    Target("bsr ÷ per-slot, m-lwdf, slots/s", "slots_per_s", "bsr", "m-lwdf", "≥", 0.8),
    Target("1,000,000 ÷ 100,000 slots, memory", "total_mb", "long", "in-process", "≤", 1.1),
)


def bench(names: Sequence[str], rounds: int, scale: float, say: Callable[[str], None]) -> Row:
    runs: dict[str, list[Row]] = {name: [] for name in CASES if name in names}
    for number in range(rounds):
        for name in runs:
            case = CASES[name]
            if number == 0 or not case.once:
                say(f"round {number + 1} of {rounds}: {name}")

                def command(folder: Path, case: Case = case) -> list[str]:
                    return case.command(folder, scale)

                row = measure(command, case.ues, case.processes, case.dashboard, case.presses_keys)
                runs[name].append(row)
    cases = {name: _spread(rows) for name, rows in runs.items()}
    machine = {"cores": os.cpu_count(), "system": platform.platform()}
    return {
        "format": 1,
        "machine": machine | {"python": platform.python_version()},
        "cases": cases,
        "targets": judge(runs),
    }


def _spread(rows: Sequence[Row]) -> dict[str, Any]:
    spread: dict[str, Any] = {"digests": sorted({row["digest"] for row in rows} - {None})}
    for key in dict.fromkeys(key for row in rows for key in row if key != "digest"):
        values = [row[key] for row in rows if key in row]
        spread[key] = {"median": statistics.median(values), "min": min(values), "max": max(values)}
    return spread


def judge(runs: dict[str, list[Row]]) -> list[Row]:
    """Ratios are taken within each round, so that a machine whose speed drifts cancels out."""
    verdicts = []
    for target in TARGETS:
        key, rows = target.key, runs.get(target.case, [])
        others = runs.get(target.over, []) if target.over else [{key: 1.0}] * len(rows)
        values = [
            a[key] / b[key] for a, b in zip(rows, others, strict=False) if key in a and key in b
        ]
        if values:
            value, bound = statistics.median(values), target.bound
            if key == "on_time_percent" and (paced := runs.get(_PACED_BARE[target.case])):
                bound = min(bound, paced[0][key] - 1)
            met = value >= bound if target.sign == "≥" else value <= bound
            verdict = {"measure": target.text, "median": value, "min": min(values)}
            verdicts.append(
                verdict | {"max": max(values), "target": f"{target.sign} {bound:.4g}", "met": met}
            )
    return verdicts


def plot_bench(result: Row, folder: StudyFolder) -> None:
    labels = {
        "slots_per_s": "slots a second",
        "latency_p99_ms": "slot latency p99 (ms)",
        "cpu_us_per_ue_slot": "CPU (µs per UE per slot)",
    }
    cases = dict(reversed(result["cases"].items()))
    figure, panels = new_figure(len(labels), 11, 1.4 + 0.35 * len(cases))
    for axes, (key, label) in zip(panels, labels.items(), strict=True):
        for place, (name, case) in enumerate(cases.items()):
            if spread := case.get(key):
                middle = spread["median"]
                errors = [[middle - spread["min"]], [spread["max"] - middle]]
                axes.barh(place, middle, xerr=errors, color="C7" if CASES[name].bare else "C0")
        axes.set_yticks(range(len(cases)), [name if axes is panels[0] else "" for name in cases])
        if axes.patches:
            axes.set_xlim(left=min(c[key]["min"] for c in cases.values() if key in c) / 3 or 1e-3)
            log_scale(axes, "x")
        axes.set_xlabel(label)
    save(figure, folder, "bench")
