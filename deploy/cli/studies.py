"""`slotbid compare`, `frontier`, `assumptions`, `tradeoff` and `paper`."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Any

import click

from deploy.cli import options
from deploy.cli.study import conclude, names_option, open_study, tuning_from, tuning_options
from deploy.results.output import divert_stdout, say
from deploy.results.terminal.tables import (
    print_hanging,
    print_note,
    print_wide_columns,
)
from deploy.scenario.prepare import prepare
from deploy.studies import assumptions as dropping
from deploy.studies import compare as comparing
from deploy.studies import frontier as tracing
from deploy.studies import tradeoff as trading
from deploy.studies.engine.figure import figure_files
from deploy.studies.engine.table import Table
from deploy.studies.paper import experiments, theorem_plot
from deploy.studies.paper.claims import claims
from deploy.studies.paper.plots import FILES, write_figures
from deploy.studies.schedulers import scheduler_points
from deploy.studies.study import check_points
from deploy.studies.terminal import print_comparison, print_method
from protocol.text import printable

_SCHEDULERS_HELP = (
    "Each a signalling scheme, a learner or a policy, or several joined by +, as in "
    "standing+net-value or bsr+m-lwdf. Each part may have options, as in m-lwdf:exponent=0.2."
)
_ENDING = "The table and its figure are in {}"


@click.command()
@options.scenario_options
@names_option(
    "--schedulers", comparing.DEFAULT_SCHEDULERS, _SCHEDULERS_HELP, comparing.BUDGET_SCHEDULERS
)
@options.study_options
@options.json_option
@tuning_options
def compare(**given: Any) -> None:
    """Run schedulers on the same channels and arrivals. The same command resumes.

    Each baseline first gets the lowest power cap that meets the targets on other seeds. Each
    scheduler's power is held against the first one's, seed by seed.
    """
    tuning, base = tuning_from(given), options.config_from(given)
    names = given["schedulers"] or comparing.default_schedulers(base.scenario)
    check_points(base, points := scheduler_points(base, names))
    study, out = open_study(*comparing.FILES)
    found = comparing.compare(study, points, tuning)
    found.write(out)
    show = partial(print_comparison, groups=found.groups)
    conclude(found.schedulers, show, _ENDING.format(out.path), given["as_json"])


@click.command()
@options.scenario_options
@names_option(
    "--schedulers", tracing.DEFAULT_SCHEDULERS, _SCHEDULERS_HELP, tracing.BUDGET_SCHEDULERS
)
@options.study_options
@options.json_option
@click.option(
    "--delays",
    callback=options.numbers_from(0.001, 1e9),
    metavar="MS,MS,...",
    help="Values for the shortest target or budget. Default: 1/8, 1/4, 1/2 and all of it.",
)
def frontier(**given: Any) -> None:
    """Plot power against delay, for each scheduler at its best. The same command resumes."""
    base = options.config_from(given)
    usual = tracing.BUDGET_SCHEDULERS if base.scenario.has_budget else tracing.DEFAULT_SCHEDULERS
    check_points(base, scheduler_points(base, names := given["schedulers"] or usual))
    study, out = open_study(*figure_files("frontier"))
    table = tracing.frontier(study, base, names, given["delays"])
    table.write(out, "frontier")
    if "runs" in table.frame:
        tracing.plot_frontier(table, out)
    conclude(table, print_comparison, _ENDING.format(out.path), given["as_json"])


@click.command()
@names_option("--rivals", dropping.DEFAULT_RIVALS, "The schedulers to tune.")
@click.option("--slots", type=options.SLOTS, default=20_000, metavar="N", help="Per run (20,000).")
@options.study_options
def assumptions(rivals: list[str], slots: int, **_: object) -> None:
    """Compare with tuned rivals as each assumption of the paper's radio is dropped."""
    divert_stdout()
    study, out = open_study("assumptions.csv")
    table = dropping.assumptions(study, rivals, slots)
    table.write(out, "assumptions")
    columns = {
        "radio": table.texts("radio"),
        "scheduler": table.texts("scheduler"),
        "met": table.targets_met(),
        "delay ms": table.means("delay_mean_ms", ".1f"),
        "adjusted\npower W": table.means("power_adjusted_w"),
        "÷ best rival": table.texts("power_over_rival", ".3f"),
        "unsent": table.means("unsent_share", ".2%"),
    }

    def show(table: Table) -> None:
        print_wide_columns(columns, 2)
        print_method(table)

    conclude(table, show, f"Every row is in {out.path}")


@click.command()
@click.argument("scenarios", nargs=-1, metavar="[SCENARIO]...")
@click.option(
    "--costs",
    default=",".join(map(str, trading.DEFAULT_COSTS)),
    show_default=True,
    callback=options.numbers_from(0, 1_000),
    metavar="C,C,...",
    help="The power of a report, over that of a data transmission.",
)
@names_option("--rivals", trading.DEFAULT_RIVALS, "The policies to tune under bsr.")
@click.option("--slots", type=options.SLOTS, metavar="N", help="Per run. Default: the scenario's.")
@options.set_option
@options.study_options
@options.json_option
def tradeoff(**given: Any) -> None:
    """Total power under each signalling scheme, as the cost of a report rises from 0.

    Without a SCENARIO it runs the examples default, two-targets, urban and traces, which takes
    hours on two cores. The same command resumes.
    """
    names = given["scenarios"] or trading.DEFAULT_CELLS
    cells = {printable(name): options.config_from(given | {"scenario": name}) for name in names}
    for config in cells.values():
        prepare(config)
    study, out = open_study(*figure_files("tradeoff"), kind=trading.AnyCostRunner)
    table = trading.tradeoff(study, cells, given["costs"] or trading.DEFAULT_COSTS, given["rivals"])
    table.write(out, "tradeoff")
    trading.plot_tradeoff(table, out)
    if not given["as_json"]:
        table.rows = [row for row in table.rows if row["is_best"] or row["failure"]]
    ending = f"Every scheduler, with its setting, and the plot are in {out.path}"
    conclude(table, _print_best, ending, given["as_json"])


def _print_best(table: Table) -> None:
    best, break_even = table.frame, {}
    for (cell, scheme), line in best[best.signalling != "per-slot"].groupby(["cell", "signalling"]):
        paper = best[(best.cell == cell) & (best.signalling == "per-slot")]
        if (cost := trading.break_even_cost(paper, line)) is not None:
            break_even[cell, scheme] = f"{cost:.2g}"
    columns = {
        "cell": table.texts("cell"),
        "cost": table.texts("cost", "g"),
        "scheduler": table.texts("scheduler"),
        "met": table.targets_met(),
        "delay ms": table.means("delay_mean_ms", ".1f"),
        "adjusted\npower W": table.means("power_adjusted_w"),
        "break\neven": [
            break_even.get((row.cell, row.signalling), "-") for row in best.itertuples()
        ],
    }
    print_wide_columns(columns, 3)
    print_method(table)
    print_note(
        "Each power is a UE's total, when a standalone report costs that share of a data "
        "transmission under per-slot. From the break-even cost on, per-slot takes more power."
    )


@click.command()
@click.option("--quick", is_flag=True, help="Fewer points, and 2 runs of 25,000 slots for each.")
@click.option("--runs", type=click.IntRange(2, 1_000), metavar="N", help="Runs a point (20).")
@click.option("--slots", type=options.SLOTS, metavar="N", help="Slots a run (100,000).")
@click.option(
    "--learner",
    default="pds",
    show_default=True,
    metavar="NAME",
    help="The learner of the figures, which may be FILE.py:CLASS.",
)
@options.out_option
@options.resume_option
@options.worker_options
def paper(quick: bool, runs: int | None, slots: int | None, learner: str, **_: object) -> None:
    """Regenerate the paper's Figures 3 to 9, measure its section V, and check its claims.

    Each claim is checked under the paper's own algorithm, as-assumed, under pds, and under any
    other learner that you name.
    """
    design = experiments.QUICK if quick else experiments.FULL
    design = replace(design, runs=runs or design.runs, slots=slots or design.slots)
    divert_stdout()  # a plug-in may be loaded from here on
    learners = experiments.learners_beside(learner)
    study, out = open_study("claims.csv", *FILES, *theorem_plot.FILES)
    name, by_learner = next(iter(learners)), {}
    for own, spec in learners.items():
        by_learner[own] = experiments.experiments(study.runner, design, spec)
        if own == name:
            write_figures(name, by_learner[name], out)
            say(f"The figures of {name} are in {out.path}. The claims need the other learners too.")
    theorem_plot.write_theorem(by_learner, out)
    verdicts = Table(claims(by_learner))
    verdicts.write(out, "claims")
    points = Table(
        (
            {"label": f"{experiment} {own.label(row)}"} | row
            for experiment, own in by_learner[name].items()
            for row in own.rows
        ),
        "{label}".format_map,
    )
    for note in points.notes():  # there may be many, so the claims come last
        print_note(f"* {note}", "yellow")
    _print_claims(verdicts)
    print_note(f"The figures of {name} and their data are in {out.path}")


def _print_claims(verdicts: Table) -> None:
    """Each claim is a heading, above a line for each learner."""
    letters = max(map(len, verdicts.texts("learner")))
    for (figure, claim), rows in groupby(verdicts.rows, itemgetter("figure", "claim")):
        label = f"Figure {figure}" if isinstance(figure, int) else figure.capitalize()
        print_note(f"{label}. {claim}", "bold")
        for row in rows:
            print_hanging(f"  {row['learner']:{letters}}  {row['verdict']:14} ", row["measured"])
