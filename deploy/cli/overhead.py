"""`slotbid overhead`."""

import sys
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any, get_args

import click
from click.core import ParameterSource

from basestation.summary import Summary
from deploy.cli.options import (
    config_from,
    json_option,
    out_option,
    scenario_options,
    scheduler_options,
)
from deploy.cli.run import daemon_options, layout_from, layout_options, run_options
from deploy.launch.launcher import check_run, run_cell
from deploy.results.record.folder import make_folder
from deploy.results.terminal.tables import print_json, print_note
from deploy.scenario.config import Config
from deploy.scenario.file import example_names
from deploy.studies.batch.runner import Batch
from deploy.studies.notes import labelled_notes
from deploy.studies.overhead import layouts, plots, schemes, tables
from deploy.studies.rows import Row, with_sentences, write_csv
from protocol.errors import InputError, RunError
from protocol.scenario import Scheme
from protocol.text import printable

_LAYOUT_SLOTS = 5_000


def _say(text: str) -> None:
    print(text, file=sys.stderr)


@click.command()
@scenario_options
@scheduler_options
@click.option("--tuned", is_flag=True, help="First search for each baseline's best setting.")
@out_option("overhead")
@json_option
@layout_options
@daemon_options
@click.pass_context
def overhead(context: click.Context, /, **given: Any) -> None:
    """Show what signalling costs a UE: in reports, in bits, in bytes and in energy.

    SCENARIO is run as real daemons under each scheme that can serve it. It may also be the folder
    of a finished run. With no argument, the default cell is followed by a table of layouts.
    """
    out: Path = given["out"]
    chosen = {
        name for name in given if context.get_parameter_source(name) != ParameterSource.DEFAULT
    } - {"out", "as_json"}
    if record := _record(given["scenario"]):
        if chosen != {"scenario"}:
            raise InputError(
                f"{record} is a finished run, which options cannot change; leave them out, or name "
                f"{record / 'scenario.toml'} to run it again"
            )
        rows, left_out = [schemes.of_record(record)], list[str]()
        make_folder(out)
    else:
        rows, left_out = _run_schemes(given)
    write_csv(out / "schemes.csv", rows)
    if finished := [row for row in rows if not row["failure"]]:
        model, scheme = tables.energy_model(finished[0]), itemgetter("scheme")
        findings = labelled_notes(finished, scheme, with_advice=False)
        plots.plot_schemes(finished, [model, *findings], out / "schemes")
        if not given["as_json"]:
            tables.print_schemes(finished, [model, *left_out, *labelled_notes(finished, scheme)])
    if chosen <= {"slots"}:
        result = layouts.measure(given["slots"] or _LAYOUT_SLOTS, _say)
        write_csv(out / "overhead.csv", result)
        plots.plot_layouts(result, out / "overhead")
        if not given["as_json"]:
            tables.print_layouts(result)
    else:
        result = rows
    if given["as_json"]:
        print_json([with_sentences(row) for row in result])
    else:
        print_note(f"The figures and their plots are in {out}")
    if failed := [f"{row['scheme']} failed: {row['failure']}" for row in rows if row["failure"]]:
        raise RunError("\n".join(failed))


def _record(name: str | None) -> Path | None:
    """A folder that has an example's name is a record only if it holds one."""
    if name and (path := Path(name)).is_dir():
        return path if (path / "run.json").exists() or name not in example_names() else None
    return None


def _run_schemes(given: dict[str, Any]) -> tuple[list[Row], list[str]]:
    """A row for each scheme that can serve the cell, and why the others cannot."""
    base = config_from(given)
    layout = layout_from(base, given)
    options = replace(run_options(given | {"slot_log": False}), out=None, parent=None)
    check_run(base, layout, options)
    names = [given["signalling"]] if given["signalling"] else get_args(Scheme)
    configs, left_out = schemes.variants(base, names)
    make_folder(given["out"])
    for reason in left_out if given["as_json"] else ():
        _say(printable(reason))

    def run(config: Config) -> Summary:
        _say(f"running the cell under {config.scenario.cell.signalling}")
        return run_cell(config, layout, options)[0]

    runs = [(config, "") for config in configs]
    if given["tuned"]:
        runs = schemes.tuned(configs, Batch(given["out"]))
    return [schemes.measure(config, setting, run) for config, setting in runs], left_out
