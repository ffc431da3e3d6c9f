"""The Python API: run a scenario, get its summary."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_cell
from deploy.scenario.config import Plugin, configure
from deploy.scenario.plugins import check_loadable, source_of
from deploy.scenario.python_values import plain
from protocol.errors import InputError, RunError
from protocol.plugins import stop_if_loading

__all__ = ["InputError", "RunError", "run"]
# Tells a daemon which script has started it. When it loads that script, it stops at the first run.
_SCRIPT_VARIABLE = "SLOTBID_SCRIPT"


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
) -> dict[str, Any]:
    """Run a cell and return its summary, as `slotbid run --json` prints it.

    `scenario` is a file, an example's name, a dict with a file's keys, or None for the default
    cell. The other arguments are `slotbid run`'s options; `settings` is `--set`. A learner, a
    policy or a plug-in may also be a class. By default the cell runs in this process and no record
    is written.

    Raises InputError for bad input, and RunError if the run fails on its way.
    """
    stop_if_loading(os.environ.get(_SCRIPT_VARIABLE, ""))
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
    options = RunOptions(
        out=Path(out) if out else None,
        realtime=bool(realtime),
        paced=bool(paced),
        speed=plain(speed),
    )
    environment = {_SCRIPT_VARIABLE: source_of("__main__") or ""}
    if processes and config.classes:
        for kind in config.classes:
            check_loadable(kind)
        environment["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in sys.path)
    summary, _ = run_cell(config, Layout(plain(processes), environment=environment), options)
    if summary["failure"]:
        raise RunError(summary["failure"])
    return summary
