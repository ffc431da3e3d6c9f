"""The Python API: run a scenario, get its summary."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_cell
from deploy.scenario.checking import build
from deploy.scenario.config import Plugin, configure
from deploy.scenario.python_values import plain
from protocol.errors import InputError, RunError

__all__ = ["InputError", "RunError", "run"]


def run(
    scenario: str | Path | Mapping[str, Any] | None = None,
    *,
    ues: int | None = None,
    slots: int | None = None,
    seed: int | None = None,
    learner: Plugin | None = None,
    policy: Plugin | None = None,
    signalling: str | None = None,
    settings: Mapping[str, object] | None = None,
    plugins: Plugin | Iterable[Plugin] = (),
    processes: int = 0,
    realtime: bool = False,
    paced: bool = False,
    speed: float | None = None,
    out: str | Path | None = None,
    packet_log: bool = False,
) -> dict[str, Any]:
    """Run a cell and return its summary, as `slotbid run --json` prints it.

    `scenario` is a file, an example's name, a dict with a file's keys, or None for the default
    cell. The other arguments are `slotbid run`'s options; `settings` is `--set`. A learner, a
    policy or a plug-in may also be a class. By default the cell runs in this process and no record
    is written.

    Raises InputError for bad input, and RunError if the run fails on its way.
    """
    config = configure(
        scenario,
        ues=ues,
        slots=slots,
        seed=seed,
        learner=learner,
        policy=policy,
        signalling=signalling,
        settings=settings,
        plugins=plugins,
    )
    if packet_log and not out:
        raise InputError("packet_log is a file of the record; give `out` too")
    options = RunOptions(
        packet_log=bool(packet_log),
        out=Path(out) if out else None,
        realtime=bool(realtime),
        paced=bool(paced),
        speed=None if speed is None else build(plain(speed), float, "speed"),
    )
    summary, _ = run_cell(config, Layout(build(plain(processes), int, "processes")), options)
    if summary.failure:
        raise RunError(summary.failure)
    return summary.as_dict()
