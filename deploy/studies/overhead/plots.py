"""The plots of `slotbid overhead`. Each axis has one unit."""

from collections.abc import Sequence

import numpy as np

from deploy.results.own_files import StudyFolder
from deploy.studies.engine.drawing import (
    POWER,
    draw_bars,
    draw_means,
    intervals,
    log_scale_if_wide,
    name_rows,
)
from deploy.studies.engine.figure import add_legend, line_style, shortened, study_figure
from deploy.studies.engine.table import Row, Table
from deploy.studies.overhead.figures import DIRECTIONS
from protocol.text import plain

# Under each panel's unit, the label and the column of each group of bars.
_PANELS = {
    "messages per UE per second": {
        "piggybacked reports": "reports_with_data_per_s",
        "standalone reports": "reports_alone_per_s",
        "grants": "grants_per_s",
    },
    "bits per UE per slot, grants included": {
        "information, up": "uplink_bits",
        "information, down": "downlink_bits",
        "NR's formats, up": "uplink_nr_bits",
        "NR's formats, down": "downlink_nr_bits",
    },
    "bytes per UE per slot on the testbed's wire": {
        "with ZMTP, up": "uplink_zmtp_bytes",
        "with ZMTP, down": "downlink_zmtp_bytes",
        "with TCP/IP, up": "uplink_tcp_ip_bytes",
        "with TCP/IP, down": "downlink_tcp_ip_bytes",
    },
    "power (W per UE)": {
        "data": "power_data_w",
        "signalling": "power_signalling_w",
        "adjusted total": POWER,
    },
}
_LABEL_CHARACTERS = 54
# Each layer's label, and its shift from the middle of its row, since two can be nearly equal.
_LAYERS = {
    "information_bytes": ("information", 0),
    "msgpack_bytes": ("as msgpack", -0.15),
    "zmtp_bytes": ("with ZMTP", 0.15),
    "tcp_ip_bytes": ("with TCP/IP, as modelled", 0),
}


def plot_schemes(table: Table, notes: Sequence[str], folder: StudyFolder) -> None:
    """A figure that a scheme does not have is shown as a dash."""
    rows, sizes = table.frame, [len(columns) for columns in _PANELS.values()]
    height_inches = 0.45 * len(sizes) + sum(sizes) * (0.04 + 0.125 * len(rows))
    with study_figure(folder, "schemes", notes, len(sizes), height_inches, height_ratios=sizes) as (
        figure,
        panels,
    ):
        for axes, (unit, columns) in zip(panels, _PANELS.items(), strict=True):
            means = rows.reindex(columns=[*columns.values()]).to_numpy(float)
            errors = np.column_stack([intervals(rows, column) for column in columns.values()])
            bars = [
                draw_bars(axes, own, errors[number], list(map(plain, own)), number, len(rows))
                for number, own in enumerate(means)
            ]
            name_rows(axes, list(columns))
            axes.grid(False, axis="y")
            axes.margins(x=0.25)
            axes.locator_params(axis="x", nbins=4)
            axes.set(xlim=(0, None), xlabel=unit)
        labels = [_label(table.rows[place]) for place in rows.index]
        add_legend(figure, list(zip(bars, labels, strict=True)))


def _label(row: Row) -> str:
    details = {"quick": ", quick tuning", "tuned": ", tuned", "untuned": ", untuned"}
    detail = details.get(row["tuning"], "")
    if missed := row["targets"] - row["targets_met"]:
        detail += f", missed {missed:,} of {row['targets']:,} targets"
    return shortened(f"{row['scheme']}, {row['policy']}", _LABEL_CHARACTERS - len(detail)) + detail


def plot_layouts(table: Table, folder: StudyFolder) -> None:
    rows = table.frame.assign(information_bytes=lambda rows: rows.information_bits / 8)
    height_inches = 0.9 + 0.17 * len(rows)
    with study_figure(folder, "overhead", (), len(DIRECTIONS), height_inches, sharex=True) as drawn:
        figure, panels = drawn
        for axes, direction in zip(panels, DIRECTIONS, strict=True):
            part, entries = rows[rows.direction == direction], []
            for number, (column, (label, shift)) in enumerate(_LAYERS.items()):
                shifted = part.assign(place=np.arange(len(part)) + shift)
                style = line_style(number) | {"ls": "none"}
                entries.append((draw_means(axes, shifted, column, "place", style), label))
            name_rows(axes, part.cell.tolist())
            axes.set_title(direction)
        log_scale_if_wide(axes, "x", rows[list(_LAYERS)])
        axes.set_xlabel("bytes per UE per slot")
        figure.supylabel("processes × UEs in each")
        add_legend(figure, entries)
