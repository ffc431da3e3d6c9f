"""`slotbid trace`: shows how a file is understood, before a cell runs on it."""

import sys
from typing import Any, get_args, get_type_hints

import click
import numpy as np

from deploy.cli.options import json_option, together
from deploy.results.dashboard.canvas import Curve
from deploy.results.dashboard.chart import Chart
from deploy.results.dashboard.fallbacks import in_ascii
from deploy.results.dashboard.styles import RECENT
from deploy.results.output import say
from deploy.results.terminal.tables import print_json, print_note
from deploy.scenario.checking import build
from deploy.scenario.samples import replayed_gains
from deploy.scenario.traces.series import Series, read_channel, read_traffic
from protocol.arrays import Floats
from protocol.models import ChannelTrace, TraceFile, TrafficTrace

_PLOT_WIDTH, _PLOT_HEIGHT = 72, 10


def _choice(model: type[TraceFile], key: str) -> click.Choice[str]:
    return click.Choice(get_args(get_args(get_type_hints(model)[key])[0]), case_sensitive=False)


_shared = together(
    click.argument("file"),
    click.option("--time-column", metavar="C", help="The column of times."),
    click.option(
        "--time-unit",
        type=_choice(TraceFile, "time_unit"),
        help="Default: as the header or a Unix time shows. Other fractions are seconds.",
    ),
    click.option(
        "--date-order",
        type=_choice(TraceFile, "date_order"),
        help="Of day, month and year, where the dates leave it open.",
    ),
    click.option(
        "--sample-ms", type=float, metavar="MS", help="The time between rows that have no times."
    ),
    click.option(
        "--where",
        multiple=True,
        metavar="C=V",
        help="Keep only rows with this value. Also C>N, C<N, and C=* for all sources.",
    ),
    click.option(
        "--separator",
        type=_choice(TraceFile, "separator"),
        help="What is between cells, where the file leaves it open.",
    ),
    click.option(
        "--decimal",
        type=_choice(TraceFile, "decimal"),
        help="The decimal mark, where the file leaves it open.",
    ),
    json_option,
)


@click.group()
def trace() -> None:
    """Show how a trace is understood. A column C is a name, or a number from 1."""


@trace.command()
@click.option("--column", required=True, metavar="C", help="The column of gains.")
@click.option(
    "--unit",
    type=_choice(ChannelTrace, "unit"),
    help="Default: as the column's name shows, else db.",
)
@click.option("--missing", multiple=True, metavar="V", help="A value that means no value.")
@_shared
def channel(as_json: bool, **keys: Any) -> None:
    """A table of channel gains."""
    series = read_channel(spec := build(keys, ChannelTrace, "the trace"))
    gains = series.values
    facts = {
        "samples": len(gains),
        "missing": series.missing,
        "unit": series.unit,
        "mean_db": float(gains.mean()),
        "min_db": float(gains.min()),
        "max_db": float(gains.max()),
        "duration_s": series.duration_s if spec.time_column or spec.sample_ms else None,
    }
    times_s, gains = replayed_gains(series.times_s, gains)
    moments = np.linspace(times_s[0], times_s[-1], 16 * _PLOT_WIDTH)
    _show(series, facts, as_json, "dB", gains[times_s.searchsorted(moments, "right") - 1])


@trace.command()
@click.option("--size-column", metavar="C", help="The column of packet sizes.")
@click.option(
    "--packet-bytes", type=int, metavar="N", help="One size for all, in place of a column."
)
@click.option("--gap-column", metavar="C", help="The column of times since the row above.")
@click.option(
    "--gap-to-next/--no-gap-to-next", default=None, help="That column is the time to the row below."
)
@click.option(
    "--cumulative/--no-cumulative", default=None, help="The sizes' column is a running total."
)
@click.option(
    "--size-unit",
    type=_choice(TrafficTrace, "size_unit"),
    help="Default: as the column's name shows, else bytes.",
)
@_shared
def traffic(as_json: bool, **keys: Any) -> None:
    """A capture, or a table of packets. The columns are Length and Time unless named."""
    series = read_traffic(build(keys, TrafficTrace, "the trace"))
    size = float(series.values.sum()) / 8
    facts = {
        "packets": len(series.values),
        "unit": series.unit,
        "bytes": int(size) if size.is_integer() else size,
        "duration_s": series.duration_s,
    }
    bits, edges = np.histogram(series.times_s, _PLOT_WIDTH, weights=series.values)
    _show(series, facts, as_json, "kbit/s", bits / np.diff(edges) / 1e3)


def _show(series: Series, facts: dict[str, Any], as_json: bool, unit: str, plot: Floats) -> None:
    if as_json:
        print_json(facts)
        for note in series.table.notes:
            say(f"note: {note}")
        return
    print_note(f"{'read as':12}{series.table.layout}")
    print_note(f"{'columns':12}{', '.join(column.name for column in series.columns)}")
    for key, value in facts.items():
        style = {int: ",", float: ",.4f"}.get(type(value), "")
        print_note(f"{key:12}{'-' if value is None else value:{style}}")
    values = plot[np.linspace(0, len(plot) - 1, 16 * _PLOT_WIDTH).astype(int)]
    curve = Curve("", list(zip(np.linspace(0, 100, len(values)), values, strict=True)), RECENT)
    chart = Chart(f"{unit}, from the first row to the last", [curve], (0, 100), "%", (), False)
    for line in [[], *chart.lines(_PLOT_WIDTH, _PLOT_HEIGHT)]:
        drawn = line if "utf" in sys.stdout.encoding.lower() else in_ascii(line)
        print_note("".join(segment.text for segment in drawn).rstrip())
    for note in series.table.notes:
        print_note(f"note: {note}", "yellow")
