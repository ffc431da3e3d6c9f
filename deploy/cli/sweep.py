"""`slotbid sweep`. It draws nothing, and starts faster for not loading the other studies."""

from typing import Any

import click

from deploy.cli import options
from deploy.cli.study import check_config, open_study
from deploy.results.output import say
from deploy.results.terminal.tables import print_note
from deploy.scenario.file import parse_value
from deploy.studies.sweep import sweep, sweep_points
from protocol.errors import InputError


@click.command("sweep")
@options.scenario_options
@options.scheduler_options
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=V1,V2,...",
    help="A key as for --set, and its values. Several give every combination.",
)
@options.study_options
def sweep_keys(**given: Any) -> None:
    """Vary scenario keys over values and seeds, into a tidy CSV. The same command resumes."""
    axes: dict[str, list[object]] = {}
    for key, text in (options.split_setting(text, "--vary") for text in given["vary"]):
        if key in axes:
            raise InputError(f"--vary names {key} twice; list all its values in one")
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(word.strip()) for word in text.split(",")]
        if not values:
            raise InputError(f"--vary gives {key} no value; write KEY=V1,V2")
        axes[key] = values
    base = options.config_from(given)
    check_config(base, (point.config for point in sweep_points(base, axes)))
    study, out = open_study("sweep.csv")
    table = sweep(study, base, axes)
    table.write(out, "sweep")
    for note in table.notes():
        say(note)
    print_note(str(out.path / "sweep.csv"))  # a script may read it, so it stands alone
    table.raise_failures()
