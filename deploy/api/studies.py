"""The Python API of studies: the tables of `slotbid sweep` and `slotbid compare`, as DataFrames."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from msgspec import Meta, Struct

from deploy.launch.own_classes import saved_classes
from deploy.results.own_files import StudyFolder
from deploy.scenario.checking import build
from deploy.scenario.config import Config, Plugin, configure
from deploy.scenario.python_values import plain
from deploy.studies import MAX_JOBS, MAX_SEEDS
from deploy.studies import compare as comparing
from deploy.studies import sweep as sweeping
from deploy.studies.engine.runner import Runner
from deploy.studies.engine.table import Table
from deploy.studies.engine.workers import LocalWorkers, OnAnswer, Tasks
from deploy.studies.schedulers import scheduler_points, split_schedulers
from deploy.studies.study import Study, check_points
from deploy.studies.tuning.search import Tuning
from deploy.studies.vary import MAX_RUNS, varied_points
from protocol.errors import InputError, RunError

_Scenario = str | Path | Mapping[str, Any] | None


class _Counts(Struct):
    seeds: Annotated[int, Meta(ge=1, le=MAX_SEEDS)]
    jobs: Annotated[int, Meta(ge=1, le=MAX_JOBS)] | None = None


def sweep(
    scenario: _Scenario = None,
    *,
    vary: Mapping[str, Iterable[object]],
    seeds: int = 3,
    means: bool = False,
    ues: int | None = None,
    slots: int | None = None,
    seed: int | None = None,
    learner: Plugin | None = None,
    policy: Plugin | None = None,
    signalling: str | None = None,
    settings: Mapping[str, object] | None = None,
    plugins: Plugin | Iterable[Plugin] = (),
    jobs: int | None = None,
    out: str | Path | None = None,
) -> pd.DataFrame:
    """Run every combination of the values in `vary`, and return the table of `sweep.csv`.

    That has a row for each point, seed and group. With `means` it is the table of
    `sweep-means.csv`, with a row for each point and the intervals. The other arguments are the
    options of `slotbid sweep`. Files are written, and runs are kept, only if `out` names a folder.
    """
    if not (isinstance(vary, Mapping) and vary):
        raise InputError('vary needs keys and their values, as in vary={"ues": [5, 20]}')
    classes: list[type] = []
    axes = {
        str(key): plain(_listed(values, f"vary[{key!r}]"), classes) for key, values in vary.items()
    }
    base = configure(
        scenario,
        ues=ues,
        slots=slots,
        seed=seed,
        learner=learner,
        policy=policy,
        signalling=signalling,
        settings=settings,
        plugins=[*([plugins] if isinstance(plugins, str | type) else plugins), *classes],
    )
    check_points(base, varied_points(base, axes))
    with _study([base], seeds, jobs, out, "sweep", sweeping.FILES) as (study, folder):
        found = sweeping.sweep(study, base, axes)
    if folder:
        found.write(folder)
    _report_failures(found.runs)
    return (found.means if means else found.runs).tidy()


def compare(
    scenario: _Scenario = None,
    *,
    schedulers: str | Iterable[Plugin] | None = None,
    seeds: int = 3,
    tuned: bool = False,
    untuned: bool = False,
    groups: bool = False,
    ues: int | None = None,
    slots: int | None = None,
    seed: int | None = None,
    signalling: str | None = None,
    settings: Mapping[str, object] | None = None,
    plugins: Plugin | Iterable[Plugin] = (),
    jobs: int | None = None,
    out: str | Path | None = None,
) -> pd.DataFrame:
    """Run schedulers on the same channels and arrivals, and return the table of `compare.csv`.

    With `groups` it is the table of `groups.csv`. A scheduler is written as for `--schedulers`, or
    is a class. The other arguments are the options of `slotbid compare`. Files are written, and
    runs are kept, only if `out` names a folder.
    """
    if tuned and untuned:
        raise InputError("tuned and untuned contradict each other; give one at most")
    tuning: Tuning = "full" if tuned else "none" if untuned else "quick"
    names = split_schedulers(schedulers) if isinstance(schedulers, str) else schedulers
    base = configure(
        scenario,
        ues=ues,
        slots=slots,
        seed=seed,
        signalling=signalling,
        settings=settings,
        plugins=plugins,
    )
    names = comparing.default_schedulers(base.scenario) if names is None else names
    points = scheduler_points(base, _listed(names, "schedulers"))
    check_points(base, points)
    configs = [point.config for point in points]
    with _study(configs, seeds, jobs, out, "compare", comparing.FILES) as (study, folder):
        found = comparing.compare(study, points, tuning)
    if folder:
        found.write(folder)
    _report_failures(found.schedulers)
    return (found.groups if groups else found.schedulers).tidy()


def _listed(values: Any, name: str) -> list[Any]:
    if isinstance(values, str | Mapping | type) or not isinstance(values, Iterable):
        raise InputError(f"{name} needs a list; put its value in square brackets")
    if not (listed := list(islice(values, MAX_RUNS + 1))):
        raise InputError(f"{name} is empty; give it a value")
    return listed


def _report_failures(table: Table) -> None:
    """The rows that did not fail are worth having."""
    try:
        table.raise_failures()
    except RunError as error:
        if table.frame.empty:
            raise
        warnings.warn(str(error), stacklevel=3)


@contextlib.contextmanager
def _study(
    configs: Sequence[Config],
    seeds: int,
    jobs: int | None,
    out: str | Path | None,
    command: str,
    files: Sequence[str],
) -> Iterator[tuple[Study, StudyFolder | None]]:
    counts = build(plain({"seeds": seeds, "jobs": jobs}), _Counts)
    folder = StudyFolder(Path(out), command, files) if out else None
    with (
        saved_classes(configs) as copies,
        contextlib.closing(_Apart(counts.jobs, copies)) as workers,
    ):
        yield Study(Runner(workers, folder.path if folder else None), counts.seeds), folder


class _Apart(LocalWorkers):
    """Workers on a thread of their own, since a notebook's main thread runs an event loop."""

    def __init__(self, jobs: int | None, copies: Mapping[str, str]) -> None:
        super().__init__(jobs, copies)
        self._thread = ThreadPoolExecutor(1)

    def run(self, tasks: Tasks, done: OnAnswer) -> None:
        future = self._thread.submit(super().run, tasks, done)
        try:
            future.result()
        except KeyboardInterrupt:
            while wait([future], 0.05).not_done:
                self.cancel()
            raise

    def close(self) -> None:
        with self._thread:
            self._thread.submit(super().close).result()
