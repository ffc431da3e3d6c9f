"""What the commands of all studies share: their workers, their folder and their ending."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import click

from deploy.cli.options import F, study_folder, together
from deploy.results.output import say
from deploy.results.own_files import StudyFolder
from deploy.results.terminal.tables import print_json, print_note
from deploy.studies.engine.cluster import Cluster
from deploy.studies.engine.runner import Runner
from deploy.studies.engine.table import Table
from deploy.studies.engine.workers import LocalWorkers
from deploy.studies.schedulers import split_schedulers
from deploy.studies.study import Study
from deploy.studies.tuning.search import Tuning
from protocol.errors import InputError

tuning_options = together(
    click.option(
        "--tuned",
        is_flag=True,
        help="Search all of each scheduler's settings, and not only a baseline's power cap.",
    ),
    click.option("--untuned", is_flag=True, help="Run each baseline at the full peak power."),
)


def tuning_from(given: dict[str, Any]) -> Tuning:
    if given["tuned"] and given["untuned"]:
        raise InputError("--tuned and --untuned contradict each other; give one at most")
    return "full" if given["tuned"] else "none" if given["untuned"] else "quick"


def names_option(
    name: str, defaults: Sequence[str], meaning: str, for_budgets: Sequence[str] = ()
) -> Callable[[F], F]:
    """With `for_budgets`, its value is empty unless it is given, since the cell then decides."""
    otherwise = f" With a delay budget: {', '.join(for_budgets)}." if for_budgets else ""
    return click.option(
        name,
        default=None if for_budgets else ",".join(defaults),
        callback=lambda _context, _option, text: [] if text is None else split_schedulers(text),
        metavar="A,B,...",
        help=f"{meaning} Default: {', '.join(defaults)}.{otherwise}",
    )


def open_study(*files: str, kind: type[Runner] = Runner) -> tuple[Study, StudyFolder]:
    """The present command's study, and the folder in which it will write these files."""
    context, out = click.get_current_context(), study_folder(*files)
    given = context.params
    workers = (
        Cluster(given["scheduler"]) if given.get("scheduler") else LocalWorkers(given.get("jobs"))
    )
    context.with_resource(closing(workers))
    runner = kind(workers, out.path, given.get("resume_plugins", False))
    return Study(runner, given.get("seeds", 1)), out


def conclude(
    table: Table, show: Callable[[Table], None], ending: str, as_json: bool = False
) -> None:
    """Print the table and its notes. Then fail, if any row has."""
    if as_json:
        print_json(table.records())
        say(ending)
    else:
        if len(table.frame):
            show(table)
        for note in table.notes():
            print_note(f"* {note}", "yellow")
        print_note(ending)
    table.raise_failures()
