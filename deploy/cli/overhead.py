"""`slotbid overhead`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from deploy.cli import options
from deploy.cli.run import daemon_options, layout_from, layout_options, run_options
from deploy.cli.study import conclude, open_study, tuning_from, tuning_options
from deploy.launch.launcher import check_run
from deploy.results.output import say
from deploy.results.own_files import StudyFolder
from deploy.scenario.file import example_names
from deploy.studies.engine.figure import figure_files
from deploy.studies.engine.runner import Runner
from deploy.studies.engine.table import Table
from deploy.studies.overhead import layouts, plots, schemes, tables, varied
from deploy.studies.overhead.daemons import DaemonWorkers
from deploy.studies.study import Study
from deploy.studies.vary import VariedTable, seeds_for, varied_points
from protocol.errors import InputError
from protocol.schemes import SCHEMES

_LAYOUT_SLOTS = 5_000
_LAYOUT_OPTIONS = ("processes", "hosts", "remote_command", "bind", "keys", "insecure")
_ONE_SEED = "Each figure is that of one run. --seeds 3 gives means with their intervals."


@click.command()
@options.scenario_options
@options.scheduler_options
@options.vary_option(is_required=False)
@options.seeds_option(default=1)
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

    With --vary, as in --vary ues=5,20,50 --vary cell.bid_bits=2,3,4, it measures each point, and
    plots against the first key. The same command then resumes.
    """
    chosen = {
        name for name in given if context.get_parameter_source(name) != ParameterSource.DEFAULT
    } - {"out", "as_json", "resume_plugins"}
    has_layouts = chosen <= {"slots"}
    files = figure_files("schemes", "overhead") if has_layouts else figure_files("schemes")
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
        notes = [model, *left_out, *table.notes(with_advice=False)]
        if isinstance(table, VariedTable):
            varied.plot_points(table, notes, out)
        else:
            plots.plot_schemes(table, notes, out)
    if has_layouts:
        by_layout = layouts.measure(given["slots"] or _LAYOUT_SLOTS)
        by_layout.write(out, "overhead")
        plots.plot_layouts(by_layout, out)

    def show(table: Table) -> None:
        seeds = given["seeds"]
        spread = f"Each ± is the 95 % interval over {seeds} seeds."
        notes = [model, spread if seeds > 1 else _ONE_SEED, *left_out]
        if isinstance(table, VariedTable):
            varied.print_points(table, notes)
        else:
            tables.print_schemes(table, notes if not record else [model])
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
    tuning, axes, base = tuning_from(given), options.axes_from(given), options.config_from(given)
    if "cell.signalling" in map(str.lower, axes):
        raise InputError(
            "overhead runs every scheme at each point; leave out --vary cell.signalling"
        )
    names, seeds = [given["signalling"]] if given["signalling"] else SCHEMES, given["seeds"]
    cells = list(varied_points(base, axes, seeds * len(names)))
    unrecorded = replace(run_options(given | {"slot_log": False}), out=None, parent=None)
    by_ues = {}
    for _, config in cells:
        ues, processes = config.scenario.ues, given["processes"]
        fitted = {"processes": min(processes, ues)} if processes and axes else {}
        by_ues[ues] = layout_from(config, given | fitted)
        check_run(config, by_ues[ues], unrecorded)
    points, left_out = schemes.variants(cells, names)
    study, out = open_study(*files)
    for reason in left_out if given["as_json"] else ():
        say(reason)
    # On the wall clock, no run stands for the next.
    resumes = axes and not (given["realtime"] or given["paced"])
    daemons = Runner(
        DaemonWorkers(by_ues, unrecorded),
        out.path if resumes else None,
        given["resume_plugins"],
        setup=ascii([given[key] for key in _LAYOUT_OPTIONS]),
    )
    if len({point.keys["scheme"] for point in points}) == 1 and tuning == "quick":
        tuning = "none"  # a scheme that runs alone is compared with nothing
    study = Study(study.runner, seeds_for(axes, seeds), daemons)
    return out, schemes.measure(study, points, tuning), left_out
