"""`slotbid paper`, `sweep` and `compare`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from deploy.batch.runner import Batch
from deploy.cli.options import (
    SLOTS,
    config_from,
    json_option,
    out_option,
    scenario_options,
    scheduler_options,
    split_setting,
    together,
)
from deploy.job.prepare import prepare
from deploy.paper import experiments
from deploy.paper.claims import claims
from deploy.paper.plots import write_figures
from deploy.scenario.config import Config
from deploy.scenario.file import parse_value
from deploy.studies import compare as comparing
from deploy.studies import sweep as sweeping
from deploy.studies.rows import write_csv
from deploy.terminal.tables import figure, print_json, print_note, print_table
from protocol.errors import InputError, RunError
from protocol.text import printable

_worker_options = together(
    click.option(
        "--jobs", type=click.IntRange(1, 256), metavar="J", help="Runs at once; one for each core."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's cluster."),
)
_seeds_option = click.option(
    "--seeds",
    type=click.IntRange(1, 10_000),
    default=3,
    show_default=True,
    metavar="N",
    help="Seeds for each point, counted up from the scenario's.",
)


def _checked_config(given: dict[str, Any]) -> Config:
    base = config_from(given)
    for note in prepare(base)[0].notes:
        print(printable(note), file=sys.stderr)
    return base


@click.command()
@click.option("--quick", is_flag=True, help="Fewer points, and 2 runs of 25,000 slots for each.")
@click.option("--runs", type=click.IntRange(2, 1_000), metavar="N", help="Runs a point (20).")
@click.option("--slots", type=SLOTS, metavar="N", help="Slots a run (100,000).")
@out_option("paper")
@_worker_options
def paper(
    quick: bool, runs: int | None, slots: int | None, out: Path, jobs: int | None, scheduler: str
) -> None:
    """Regenerate the paper's Figures 3 to 9, and hold its claims against them."""
    design = experiments.QUICK if quick else experiments.FULL
    design = replace(design, runs=runs or design.runs, slots=slots or design.slots)
    data = experiments.experiments(design, Batch(out, jobs, scheduler))
    write_figures(data, out)
    table = claims(data)
    write_csv(out / "claims.csv", table)
    print_table(list(table[0]), ([str(cell) for cell in row.values()] for row in table), 4)
    print_note(f"Figures and their data are in {out}")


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
@_seeds_option
@out_option("sweep")
@_worker_options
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
    out: Path = given["out"]
    batch = Batch(out, given["jobs"], given["scheduler"])
    rows = sweeping.sweep(_checked_config(given), axes, given["seeds"], batch)
    write_csv(out / "sweep.csv", rows)
    print_note(str(out / "sweep.csv"))
    if failures := [row["failure"] for row in rows if row["failure"]]:
        raise RunError(f"{len(failures)} of {len(rows)} rows failed, the first with: {failures[0]}")


@click.command()
@scenario_options
@click.option(
    "--schedulers",
    default=",".join(comparing.DEFAULT_SCHEDULERS),
    metavar="A,B,...",
    help="Each a learner, a policy, or LEARNER+POLICY. Default: pds, price and every other policy.",
)
@_seeds_option
@out_option("compare")
@json_option
@_worker_options
def compare(**given: Any) -> None:
    """Run schedulers on the same channels and arrivals."""
    out: Path = given["out"]
    names = [name.strip() for name in given["schedulers"].split(",")]
    batch = Batch(out, given["jobs"], given["scheduler"])
    rows = comparing.compare(_checked_config(given), names, given["seeds"], batch)
    write_csv(out / "compare.csv", rows)
    comparing.plot_comparison(rows, out / "compare")
    if given["as_json"]:
        print_json(rows)
    else:
        print_table(
            ("scheduler", "delay ms", "worst ÷ target", "met", "power W", "÷ floor", "bits up"),
            (
                (
                    row["scheduler"],
                    f"{row['delay_mean_ms']:.1f}",
                    f"{row['worst_delay_ratio']:.3f}",
                    f"{row['targets_met']}/{row['targets']}",
                    f"{row['power_mean_w']:.4g}",
                    figure(row["power_over_floor"], ".3f"),
                    str(row["uplink_bits"]),
                )
                for row in rows
                if not row["failure"]
            ),
        )
        print_note(f"The table, with intervals, and its plot are in {out}")
    if failed := [f"{row['scheduler']} failed: {row['failure']}" for row in rows if row["failure"]]:
        raise RunError("\n".join(failed))
