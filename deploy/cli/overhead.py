"""`slotbid overhead`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from deploy.cli import options
from deploy.cli.run import daemon_options, layout_from, layout_options, run_options
from deploy.cli.study import conclude, open_study, tuning_from, tuning_options
from deploy.launch.launcher import check_run, run_cell
from deploy.results.output import say
from deploy.results.own_files import StudyFolder
from deploy.scenario.config import Config
from deploy.scenario.file import example_names
from deploy.studies.engine.table import Table
from deploy.studies.overhead import layouts, plots, schemes, tables
from protocol.errors import InputError
from protocol.schemes import SCHEMES
from protocol.summary import Summary

_LAYOUT_SLOTS = 5_000


@click.command()
@options.scenario_options
@options.scheduler_options
@tuning_options
@options.out_option
@options.resume_option
@options.json_option
@layout_options
@daemon_options
@click.pass_context
def overhead(context: click.Context, /, **given: Any) -> None:
    """Show what signalling costs a UE: in reports, in bits, in bytes and in energy.

    SCENARIO is run as real daemons under each scheme that can serve it. It may also be the folder
    of a finished run. With no argument, the default cell is followed by a table of layouts.
    """
    chosen = {
        name for name in given if context.get_parameter_source(name) != ParameterSource.DEFAULT
    } - {"out", "as_json", "resume_plugins"}
    has_layouts = chosen <= {"slots"}
    stems = ("schemes", "overhead") if has_layouts else ("schemes",)
    files = [f"{stem}.{kind}" for stem in stems for kind in ("csv", "png")]
    if record := _record(given["scenario"]):
        if chosen != {"scenario"}:
            raise InputError(
                f"{record} is a finished run, which options cannot change; leave them out, or name "
                f"{record / 'scenario.toml'} to run it again"
            )
        study, out = open_study(*files)
        table, left_out = schemes.of_record(study.runner, record), list[str]()
    else:
        out, table, left_out = _run_schemes(given, files)
    table.write(out, "schemes")
    if len(table.frame):
        model = tables.energy_model(table.frame.energy_model.iloc[0])
        plots.plot_schemes(table, [model, *table.notes(with_advice=False)], out)
    if has_layouts:
        by_layout = layouts.measure(given["slots"] or _LAYOUT_SLOTS)
        by_layout.write(out, "overhead")
        plots.plot_layouts(by_layout, out)

    def show(table: Table) -> None:
        tables.print_schemes(table, [model, *left_out])
        if has_layouts:
            tables.print_layouts(by_layout)

    shown = by_layout if has_layouts and given["as_json"] else table
    conclude(shown, show, f"The figures and their plots are in {out.path}", given["as_json"])
    table.raise_failures()


def _record(name: str | None) -> Path | None:
    """A folder that has an example's name is a record only if it holds one."""
    if name and (path := Path(name)).is_dir():
        return path if (path / "run.json").exists() or name not in example_names() else None
    return None


def _run_schemes(given: dict[str, Any], files: list[str]) -> tuple[StudyFolder, Table, list[str]]:
    """The folder, a row for each scheme that can serve the cell, and why the others cannot."""
    tuning, base = tuning_from(given), options.config_from(given)
    layout = layout_from(base, given)
    unrecorded = replace(run_options(given | {"slot_log": False}), out=None, parent=None)
    check_run(base, layout, unrecorded)
    names = [given["signalling"]] if given["signalling"] else SCHEMES
    configs, left_out = schemes.variants(base, names)
    study, out = open_study(*files)
    for reason in left_out if given["as_json"] else ():
        say(reason)

    def run(config: Config) -> Summary:
        say(f"running the cell under {config.scenario.cell.signalling}")
        return run_cell(config, layout, unrecorded)[0]

    if len(configs) == 1 and tuning == "quick":  # a scheme that runs alone is compared with nothing
        tuning = "none"
    return out, schemes.measure(study.runner, base, configs, run, tuning), left_out
