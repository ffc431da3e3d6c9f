"""`slotbid tradeoff`."""

from collections.abc import Sequence
from typing import Any

import click

from deploy.cli.options import (
    SLOTS,
    config_from,
    json_option,
    names_of,
    numbers_from,
    out_option,
    seeds_option,
    set_option,
    study_folder,
    worker_options,
)
from deploy.cli.studies import finish
from deploy.results.terminal.tables import print_json, print_note, print_table
from deploy.scenario.prepare import prepare
from deploy.studies import tradeoff as study
from deploy.studies.rows import Row, as_csv, with_sentences


@click.command()
@click.argument("scenarios", nargs=-1, metavar="[SCENARIO]...")
@click.option(
    "--costs",
    default=",".join(map(str, study.DEFAULT_COSTS)),
    show_default=True,
    callback=numbers_from(0, 1_000),
    metavar="C,C,...",
    help="The power of a report, over that of a data transmission.",
)
@click.option(
    "--rivals",
    default=",".join(study.DEFAULT_RIVALS),
    callback=names_of,
    metavar="A,B,...",
    help=f"The policies to tune under bsr. Default: {', '.join(study.DEFAULT_RIVALS)}.",
)
@click.option("--slots", type=SLOTS, metavar="N", help="Per run. Default: each scenario's own.")
@set_option
@seeds_option
@out_option
@json_option
@worker_options
def tradeoff(**given: Any) -> None:
    """Total power under each signalling scheme, as the cost of a report rises from 0.

    Without a SCENARIO it runs the examples default, two-targets, urban and traces, which takes
    hours on two cores. The same command resumes.
    """
    names = given["scenarios"] or study.DEFAULT_CELLS
    cells = {name: config_from(given | {"scenario": name}) for name in names}
    for config in cells.values():
        prepare(config)
    out = study_folder("tradeoff.csv", "tradeoff.png", "tradeoff.pdf")
    batch = study.AnyCostBatch(out.path, given["jobs"], given["scheduler"])
    costs = given["costs"] or study.DEFAULT_COSTS
    rows = study.tradeoff(cells, costs, given["rivals"], given["seeds"], batch)
    out.write("tradeoff.csv", as_csv(rows))
    study.plot_tradeoff(rows, out)
    if given["as_json"]:
        print_json([with_sentences(row) for row in rows])
    else:
        _print_best(rows)
    shown = [row for row in rows if row["is_best"] or row["failure"]]
    ending = f"Every scheduler, with its setting and intervals, and the plot are in {out.path}"
    finish(shown, study.label, ending, given["as_json"])


def _span(values: Sequence[float]) -> str:
    return "-".join(dict.fromkeys(f"{value:.0f}" for value in (min(values), max(values))))


def _print_best(rows: Sequence[Row]) -> None:
    cells = study.best_lines(rows)
    costs = sorted({row["cost"] for row in rows})
    table = []
    for cell, lines in cells.items():
        for scheme, line in lines.items():
            worst = min(line, key=lambda row: row["targets_met"])
            even = study.break_even_cost(lines["per-slot"], line)
            table.append(
                [
                    cell,
                    ", ".join(dict.fromkeys(row["scheduler"] for row in line)),
                    f"{worst['targets_met']}/{worst['targets']}",
                    _span([row["delay_mean_ms"] for row in line]),
                    *(f"{row['power_mean_w']:.4g}" for row in line),
                    "-" if scheme == "per-slot" or even is None else f"{even:.2g}",
                ]
            )
    powers = [f"W at\n{cost:g}" for cost in costs]
    print_table(
        ["cell", "scheduler", "met", "delay\nms", *powers, "break\neven"], table, text_columns=2
    )
    print_note(
        "Each power is a UE's total, when a report that is sent alone costs that share of a data "
        "transmission under per-slot. From the break-even cost on, per-slot takes more power."
    )
