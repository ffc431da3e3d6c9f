"""`slotbid bench`."""

import json

import click

from deploy.cli.options import Finite, json_option, out_option, study_folder
from deploy.results.terminal.tables import print_json, print_note, print_table
from deploy.studies.bench import cases as timing
from deploy.studies.bench.plot import plot_bench
from deploy.studies.engine.figure import figure_files
from deploy.studies.engine.table import Row


@click.command()
@click.option(
    "--case",
    "cases",
    multiple=True,
    type=click.Choice(list(timing.CASES)),
    help="Run only these. Default: all, which takes about twenty minutes.",
)
@click.option(
    "--rounds", type=click.IntRange(1, 100), default=5, show_default=True, help="Runs of each case."
)
@click.option(
    "--scale", type=Finite(0.001, 10), default=1.0, show_default=True, help="Times as many slots."
)
@out_option
@json_option
def bench(cases: tuple[str, ...], rounds: int, scale: float, as_json: bool, **_: object) -> None:
    """Time the slot path against a bare ZeroMQ loop. Keep the machine otherwise idle."""
    out = study_folder("bench.json", *figure_files("bench"))
    result = timing.bench(cases or list(timing.CASES), rounds, scale)
    out.write("bench.json", json.dumps(result, indent=2).encode() + b"\n")
    plot_bench(result, out)
    if as_json:
        print_json(result)
        return
    columns = {
        "p50\nms": ("latency_p50_ms", ".3g"),
        "p99\nms": ("latency_p99_ms", ".3g"),
        "CPU µs a\nUE, slot": ("cpu_us_per_ue_slot", ".3g"),
        "MB a\nprocess": ("process_mb", ".0f"),
        "start\ns": ("start_s", ".1f"),
        "% on\ntime": ("on_time_percent", ".2f"),
    }
    print_table(
        ["case", "slots/s\n(min-max)", *columns],
        (
            [name, _range(case["slots_per_s"], ",.0f")]
            + [
                format(case[key]["median"], spec) if key in case else "-"
                for key, spec in columns.values()
            ]
            for name, case in result["cases"].items()
        ),
    )
    print()
    print_table(
        ("measure", "median (min-max)"),
        ((row["measure"], _range(row, ".4g")) for row in result["targets"]),
    )
    print_note(f"The figures and their plot are in {out.path}")


def _range(spread: Row, spec: str) -> str:
    ends = (
        f" ({spread['min']:{spec}}-{spread['max']:{spec}})" if spread["min"] < spread["max"] else ""
    )
    return f"{spread['median']:{spec}}{ends}"
