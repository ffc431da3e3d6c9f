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
    study_folder,
)
from deploy.cli.run import daemon_options, layout_from, layout_options, run_options
from deploy.cli.studies import tuning_from, tuning_options
from deploy.launch.launcher import check_run, run_cell
from deploy.results.own_files import StudyFolder
from deploy.results.terminal.tables import print_json, print_note
from deploy.scenario.config import Config
from deploy.scenario.file import example_names
from deploy.studies.batch.runner import Batch
from deploy.studies.notes import labelled_notes
from deploy.studies.overhead import layouts, plots, schemes, tables
from deploy.studies.rows import Row, as_csv, with_sentences
from protocol.errors import InputError, RunError
from protocol.scenario import Scheme
from protocol.text import printable

_LAYOUT_SLOTS = 5_000


def _say(text: str) -> None:
    print(text, file=sys.stderr)


@click.command()
@scenario_options
@scheduler_options
@tuning_options
@out_option
@json_option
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
    } - {"out", "as_json"}
    has_layouts = chosen <= {"slots"}
    stems = ("schemes", "overhead") if has_layouts else ("schemes",)
    files = [f"{stem}.{kind}" for stem in stems for kind in ("csv", "png")]
    if record := _record(given["scenario"]):
        if chosen != {"scenario"}:
            raise InputError(
                f"{record} is a finished run, which options cannot change; leave them out, or name "
                f"{record / 'scenario.toml'} to run it again"
            )
        out = study_folder(*files)
        rows, left_out = [schemes.of_record(record, Batch(out.path))], list[str]()
    else:
        out, rows, left_out = _run_schemes(given, files)
    out.write("schemes.csv", as_csv(rows))
    if finished := [row for row in rows if not row["failure"]]:
        model, scheme = tables.energy_model(finished[0]), itemgetter("scheme")
        findings = labelled_notes(finished, scheme, with_advice=False)
        plots.plot_schemes(finished, [model, *findings], out)
        if not given["as_json"]:
            tables.print_schemes(finished, [model, *left_out, *labelled_notes(finished, scheme)])
    if has_layouts:
        result = layouts.measure(given["slots"] or _LAYOUT_SLOTS, _say)
        out.write("overhead.csv", as_csv(result))
        plots.plot_layouts(result, out)
        if not given["as_json"]:
            tables.print_layouts(result)
    else:
        result = rows
    ending = f"The figures and their plots are in {out.path}"
    if given["as_json"]:
        print_json([with_sentences(row) for row in result])
        _say(printable(ending))
    else:
        print_note(ending)
    if failed := [f"{row['scheme']} failed: {row['failure']}" for row in rows if row["failure"]]:
        raise RunError("\n".join(failed))


def _record(name: str | None) -> Path | None:
    """A folder that has an example's name is a record only if it holds one."""
    if name and (path := Path(name)).is_dir():
        return path if (path / "run.json").exists() or name not in example_names() else None
    return None


def _run_schemes(
    given: dict[str, Any], files: list[str]
) -> tuple[StudyFolder, list[Row], list[str]]:
    """The folder, a row for each scheme that can serve the cell, and why the others cannot."""
    tuning, base = tuning_from(given), config_from(given)
    layout = layout_from(base, given)
    options = replace(run_options(given | {"slot_log": False}), out=None, parent=None)
    check_run(base, layout, options)
    names = [given["signalling"]] if given["signalling"] else get_args(Scheme)
    configs, left_out = schemes.variants(base, names)
    out = study_folder(*files)
    for reason in left_out if given["as_json"] else ():
        _say(printable(reason))

    def run(config: Config) -> Summary:
        _say(f"running the cell under {config.scenario.cell.signalling}")
        return run_cell(config, layout, options)[0]

    if len(configs) == 1 and tuning == "quick":  # a scheme that runs alone is compared with nothing
        tuning = "none"
    return out, schemes.measure(base, configs, run, Batch(out.path), tuning), left_out
