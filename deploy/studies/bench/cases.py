"""Times the product and the bare loop in alternation, and takes the ratios of their figures."""

import platform
import statistics
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Literal, NamedTuple

from deploy.launch.forks import python_module
from deploy.launch.limits import usable_cores
from deploy.results.output import say
from deploy.studies.bench.measure import measure
from deploy.studies.engine.table import Row


class Case(NamedTuple):
    ues: int
    processes: int
    slots: int
    options: str = ""  # of `slotbid run`, or of the bare loop
    kind: Literal["plain", "dashboard", "keys", "bare"] = "plain"

    @property
    def runs_once(self) -> bool:
        """Whether it takes a minute."""
        return "--realtime" in self.options or "--paced" in self.options or self.slots >= 10**6

    def command(self, folder: Path, scale: float) -> list[str]:
        processes, slots = str(self.processes), str(max(int(self.slots * scale), 100))
        if self.kind == "bare":
            words = ["deploy.studies.bench.bare", processes, slots, str(folder)]
        else:
            words = ["deploy", "run", "--ues", str(self.ues), "--processes", processes]
            words += ["--slots", slots, "--json", "--out", str(folder)]
        return python_module(*words, *self.options.split())


CASES = {
    "bare": Case(20, 20, 20_000, kind="bare"),
    "lockstep": Case(20, 20, 20_000),
    "dashboard": Case(20, 20, 20_000, kind="dashboard"),
    "standing": Case(20, 20, 60_000, "--signalling standing"),
    "m-lwdf": Case(20, 20, 10_000, "--policy m-lwdf"),
    "bsr": Case(20, 20, 10_000, "--signalling bsr --policy m-lwdf"),
    "in-process": Case(20, 0, 100_000),
    "1000": Case(1_000, 2, 10_000),
    "10000": Case(10_000, 2, 3_000),
    "keys": Case(20, 20, 20_000, kind="keys"),
    "keys-10000": Case(10_000, 2, 6_000, kind="keys"),
    "bare-paced": Case(20, 2, 60_000, "--realtime", "bare"),
    "realtime": Case(20, 2, 60_000, "--realtime"),
    "bare-awake": Case(20, 2, 60_000, "--realtime --keep-awake", "bare"),
    "awake": Case(20, 2, 60_000, "--realtime --keep-awake"),
    "standing-paced": Case(20, 20, 60_000, "--paced --signalling standing"),
    "standing-1000": Case(1_000, 2, 60_000, "--paced --signalling standing"),
    "long": Case(20, 0, 1_000_000),
}


class Measure(NamedTuple):
    """The figure `key` of one case, alone or over that of another."""

    text: str
    key: str
    case: str
    over: str | None = None


MEASURES = (
    Measure("20 processes ÷ bare loop, slots/s", "slots_per_s", "lockstep", "bare"),
    Measure("dashboard on ÷ off, slots/s", "slots_per_s", "dashboard", "lockstep"),
    Measure("slowest key of a run, ms", "slowest_key_ms", "keys"),
    Measure("the same with 10,000 UEs, ms", "slowest_key_ms", "keys-10000"),
    Measure("in-process ÷ bare loop, slots/s", "slots_per_s", "in-process", "bare"),
    Measure("1,000 UEs ÷ bare loop, slots/s", "slots_per_s", "1000", "bare"),
    Measure("10,000 ÷ 1,000 UEs, time a slot", "slots_per_s", "1000", "10000"),
    Measure("10,000 ÷ 1,000 UEs, memory", "total_mb", "10000", "1000"),
    Measure("a one-UE process, MB resident", "process_mb", "lockstep"),
    Measure("20 processes to slot 0, s", "start_s", "lockstep"),
    Measure("real time, % of slots on time", "on_time_percent", "realtime"),
    Measure("real time, delay targets missed", "targets_missed", "realtime"),
    Measure("kept awake, % of slots on time", "on_time_percent", "awake"),
    Measure("kept awake, delay targets missed", "targets_missed", "awake"),
    Measure("standing ÷ per-slot, slots/s", "slots_per_s", "standing", "lockstep"),
    Measure("a standing UE process, MB resident", "process_mb", "standing"),
    Measure("standing, paced: lag p99, ms", "lag_p99_ms", "standing-paced"),
    Measure("standing, 1,000 UEs: lag p99, ms", "lag_p99_ms", "standing-1000"),
    Measure("bsr ÷ per-slot, m-lwdf, slots/s", "slots_per_s", "bsr", "m-lwdf"),
    Measure("1,000,000 ÷ 100,000 slots, memory", "total_mb", "long", "in-process"),
)


def bench(names: Sequence[str], rounds: int, scale: float) -> Row:
    runs: dict[str, list[Row]] = {name: [] for name in CASES if name in names}
    for number in range(rounds):
        for name in runs:
            case = CASES[name]
            if number == 0 or not case.runs_once:
                say(f"round {number + 1} of {rounds}: {name}")
                command = partial(case.command, scale=scale)
                runs[name].append(measure(command, case.ues, case.processes, case.kind))
    cases = {name: _spread(rows) for name, rows in runs.items()}
    machine = {"cores": usable_cores(), "system": platform.platform()}
    return {
        "format": 1,
        "machine": machine | {"python": platform.python_version()},
        "cases": cases,
        "targets": list(measures(runs)),
    }


def _range(values: Sequence[float]) -> Row:
    return {"median": statistics.median(values), "min": min(values), "max": max(values)}


def _spread(rows: Sequence[Row]) -> Row:
    keys = dict.fromkeys(key for row in rows for key in row if key != "digest")
    ranges = {key: _range([row[key] for row in rows if key in row]) for key in keys}
    return {"digests": sorted({row["digest"] for row in rows} - {None})} | ranges


def measures(runs: dict[str, list[Row]]) -> Iterator[Row]:
    """Ratios are taken within each round, so that a machine whose speed drifts cancels out."""
    for text, key, case, over in MEASURES:
        others = runs.get(over, []) if over else repeat({key: 1.0})
        pairs = zip(runs.get(case, []), others, strict=False)
        if values := [a[key] / b[key] for a, b in pairs if key in a and key in b]:
            yield {"measure": text} | _range(values)
