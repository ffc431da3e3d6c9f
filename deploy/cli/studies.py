"""`slotbid paper`, `sweep`, `compare`, `frontier` and `assumptions`."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import click

from deploy.cli.options import (
    SLOTS,
    config_from,
    json_option,
    names_of,
    numbers_from,
    out_option,
    scenario_options,
    scheduler_options,
    seeds_option,
    split_setting,
    study_folder,
    together,
    worker_options,
)
from deploy.results.output import divert_stdout
from deploy.results.own_files import StudyFolder
from deploy.results.terminal.tables import figure, print_json, print_note, print_table
from deploy.scenario.config import Config
from deploy.scenario.file import parse_value
from deploy.scenario.prepare import prepare
from deploy.studies import assumptions as dropping
from deploy.studies import compare as comparing
from deploy.studies import frontier as tracing
from deploy.studies import sweep as sweeping
from deploy.studies.batch.runner import Batch
from deploy.studies.notes import labelled_notes
from deploy.studies.paper import experiments
from deploy.studies.paper.claims import claims
from deploy.studies.paper.plots import FILES, all_notes, write_figures
from deploy.studies.rows import Row, as_csv, has_signalling_power, with_sentences
from deploy.studies.tuning.grid import set_options
from deploy.studies.tuning.search import Tuning
from protocol.errors import InputError, RunError
from protocol.text import printable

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


def _batch_in(out: StudyFolder, given: dict[str, Any]) -> Batch:
    return Batch(out.path, given["jobs"], given["scheduler"])


def _checked_config(given: dict[str, Any]) -> Config:
    base = config_from(given)
    for note in prepare(base).notes:
        print(printable(note.sentence()), file=sys.stderr)
    return base


@click.command()
@click.option("--quick", is_flag=True, help="Fewer points, and 2 runs of 25,000 slots for each.")
@click.option("--runs", type=click.IntRange(2, 1_000), metavar="N", help="Runs a point (20).")
@click.option("--slots", type=SLOTS, metavar="N", help="Slots a run (100,000).")
@out_option
@worker_options
def paper(quick: bool, runs: int | None, slots: int | None, **given: Any) -> None:
    """Regenerate the paper's Figures 3 to 9, measure its section V-D, and check its claims."""
    design = experiments.QUICK if quick else experiments.FULL
    design = replace(design, runs=runs or design.runs, slots=slots or design.slots)
    out = study_folder("claims.csv", *FILES)
    data = experiments.experiments(design, _batch_in(out, given))
    write_figures(data, out)
    table = claims(data)
    out.write("claims.csv", as_csv(table))
    print_table(list(table[0]), ([str(cell) for cell in row.values()] for row in table), 4)
    for note in all_notes(data):
        print_note(note, "yellow")
    print_note(f"Figures and their data are in {out.path}")


@click.command()
@scenario_options
@scheduler_options
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=V1,V2,...",
    help="A key as for --set, and its values. Several give every combination.",
)
@seeds_option
@out_option
@worker_options
def sweep(**given: Any) -> None:
    """Vary scenario keys over values and seeds, into a tidy CSV. The same command resumes."""
    axes: dict[str, list[object]] = {}
    for key, text in (split_setting(text, "--vary") for text in given["vary"]):
        if key in axes:
            raise InputError(f"--vary names {key} twice; list all its values in one")
        values = parse_value(f"[{text}]")
        if not isinstance(values, list):
            values = [parse_value(word.strip()) for word in text.split(",")]
        axes[key] = values
    base, out = _checked_config(given), study_folder("sweep.csv")
    rows = sweeping.sweep(base, axes, given["seeds"], _batch_in(out, given))
    out.write("sweep.csv", as_csv(rows))
    for note in labelled_notes(rows, lambda row: " ".join(f"{key}={row[key]}" for key in axes)):
        print(printable(note), file=sys.stderr)
    print_note(str(out.path / "sweep.csv"))
    if failures := [row["failure"] for row in rows if row["failure"]]:
        raise RunError(f"{len(failures)} of {len(rows)} rows failed, the first with: {failures[0]}")


def _comparison_options(schedulers: Sequence[str]) -> Callable[[Any], Any]:
    return together(
        scenario_options,
        click.option(
            "--schedulers",
            default=",".join(schedulers),
            callback=names_of,
            metavar="A,B,...",
            help="Each a signalling scheme, a learner or a policy, or several joined by +, as in "
            f"standing+net-value or bsr+m-lwdf. Default: {', '.join(schedulers)}.",
        ),
        seeds_option,
        out_option,
        json_option,
        worker_options,
    )


@click.command()
@_comparison_options(comparing.DEFAULT_SCHEDULERS)
@tuning_options
def compare(**given: Any) -> None:
    """Run schedulers on the same channels and arrivals. The same command resumes.

    Each baseline first gets the lowest power cap that meets the targets on another seed.
    """
    tuning, base = tuning_from(given), _checked_config(given)
    out = study_folder("compare.csv", "compare.png")
    batch = _batch_in(out, given)
    rows = comparing.compare(base, given["schedulers"], given["seeds"], batch, tuning)
    out.write("compare.csv", as_csv(rows))
    comparing.plot_comparison(rows, out)
    _show(rows, lambda row: row["scheduler"], out, given["as_json"])


@click.command()
@_comparison_options(tracing.DEFAULT_SCHEDULERS)
@click.option(
    "--delays",
    callback=numbers_from(0.001, 1e9),
    metavar="MS,MS,...",
    help="Values for the shortest target. Default: 1/8, 1/4, 1/2 and all of the scenario's.",
)
def frontier(**given: Any) -> None:
    """Plot power against delay, for each scheduler at its best. The same command resumes."""
    base = _checked_config(given)
    out = study_folder("frontier.csv", "frontier.png", "frontier.pdf")
    batch = _batch_in(out, given)
    rows = tracing.frontier(base, given["schedulers"], given["delays"], given["seeds"], batch)
    out.write("frontier.csv", as_csv(rows))
    tracing.plot_frontier(rows, out)
    _show(rows, tracing.label, out, given["as_json"])


@click.command()
@click.option(
    "--rivals",
    default=",".join(dropping.DEFAULT_RIVALS),
    show_default=True,
    callback=names_of,
    metavar="A,B,...",
)
@click.option(
    "--slots", type=SLOTS, default=20_000, show_default=True, metavar="N", help="Per run."
)
@seeds_option
@out_option
@worker_options
def assumptions(rivals: list[str], slots: int, seeds: int, **given: Any) -> None:
    """Compare with tuned rivals as each assumption of the paper's radio is dropped."""
    divert_stdout()
    out = study_folder("assumptions.csv")
    rows = dropping.assumptions(rivals, slots, seeds, _batch_in(out, given))
    out.write("assumptions.csv", as_csv(rows))
    print_table(
        ("radio", "scheduler", "delay ms", "met", "unsent", "power W", "÷ best rival"),
        (
            (
                row["radio"],
                row["scheduler"],
                f"{row['delay_mean_ms']:.1f}",
                f"{row['targets_met']}/{row['targets']}",
                f"{row['unsent_share']:.2%}",
                f"{row['power_mean_w']:.4g}",
                figure(row.get("power_over_rival"), ".3f"),
            )
            for row in rows
            if not row["failure"]
        ),
        text_columns=2,
    )
    finish(rows, lambda row: f"{row['scheduler']}, {row['radio']}", f"Every row is in {out.path}")


def _show(
    rows: Sequence[Row], label: Callable[[Row], str], out: StudyFolder, as_json: bool
) -> None:
    if as_json:
        print_json([with_sentences(row) for row in rows])
    else:
        _print_comparison([row for row in rows if not row["failure"]], label)
        for row in (row for row in rows if row.get("setting")):
            print_note(f"{label(row)} ran with {set_options(row['setting'])}")
    ending = f"The table, with intervals, and its plot are in {out.path}"
    finish(rows, label, ending, as_json)


def _print_comparison(rows: Sequence[Row], label: Callable[[Row], str]) -> None:
    def column(key: str, spec: str) -> list[str]:
        return [figure(row.get(key), spec) for row in rows]

    columns = {
        "scheduler": [f"{label(row)} *" if row["notes"] else label(row) for row in rows],
        "delay ms": column("delay_mean_ms", ".1f"),
        "worst ÷ target": column("worst_delay_ratio", ".3f"),
        "met": [f"{r['targets_met']}/{r['targets']}" if "targets" in r else "-" for r in rows],
    }
    if any(row.get("loss_share") for row in rows):
        columns["loss"] = column("loss_share", ".2%")
    columns |= {"unsent": column("unsent_share", ".2%"), "power W": column("power_mean_w", ".4g")}
    if has_signalling_power(rows):
        columns["of it signalling"] = column("power_signalling_w", ".3g")
    columns |= {
        "÷ floor": column("power_over_floor", ".3f"),
        "bits up": column("uplink_bits", ".3g"),
    }
    print_table(list(columns), zip(*columns.values(), strict=True))


def finish(
    rows: Sequence[Row], label: Callable[[Row], str], ending: str, as_json: bool = False
) -> None:
    if as_json:
        print(printable(ending), file=sys.stderr)
    else:
        for note in labelled_notes(rows, label):
            print_note(f"* {note}", "yellow")
        print_note(ending)
    if failed := [f"{label(row)} failed: {row['failure']}" for row in rows if row["failure"]]:
        raise RunError("\n".join(failed))
