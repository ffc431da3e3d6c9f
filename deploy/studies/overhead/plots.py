"""The plots of `slotbid overhead`. Each axis has one unit."""

from collections.abc import Sequence

import numpy as np

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import log_scale, new_figure, save
from deploy.studies.engine.table import Table
from deploy.studies.overhead.figures import DIRECTIONS
from deploy.studies.overhead.tables import LINES
from protocol.text import printable

# The lines of the printed table that are drawn: the first four headings, without these.
_LEFT_OUT = ("join_bytes", "telemetry_bytes", "report_power_w", "power_total_w")
# Two layers can be nearly equal, so one is drawn a little above the other.
_LAYERS = (("msgpack", "s", 0.15), ("zmtp", "o", -0.15), ("tcp_ip", "D", 0))


def plot_schemes(table: Table, notes: Sequence[str], folder: StudyFolder) -> None:
    rows = table.frame
    figure, panels = new_figure(4, 13, 2.4 + 1.1 * len(rows))
    for axes, (heading, lines) in zip(panels, LINES.items(), strict=False):
        bars = {label: key for label, key in lines.items() if not key.endswith(_LEFT_OUT)}
        height = 0.8 / len(bars)
        for number, (label, key) in enumerate(bars.items()):
            places = np.arange(len(rows)) - 0.4 + height * (number + 0.5)
            drawn = axes.barh(places, rows[key].astype(float), height, label=label)
            axes.bar_label(drawn, fmt="%.3g", padding=2, size=8)
        axes.set(yticks=[], ylim=(len(rows) - 0.5, -0.5), xlabel=heading)
        axes.margins(x=0.25)
        axes.grid(False, axis="y")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize=8, ncols=1 + (len(bars) > 4))
    names = (
        rows.scheme + "\n" + rows.policy.map(printable).str[-20:] + "\n" + rows.tuning.fillna("")
    )
    panels[0].set_yticks(range(len(rows)), names)
    figure.suptitle("What signalling costs one UE", fontsize=11)
    save(figure, folder, "schemes", notes)


def plot_layouts(table: Table, folder: StudyFolder) -> None:
    figure, panels = new_figure(len(DIRECTIONS), 11, 5)
    for axes, direction in zip(panels, DIRECTIONS, strict=True):
        part = table.frame[table.frame.direction == direction][::-1]
        places = range(len(part))
        axes.plot(part.information_bits / 8, places, "|", ms=14, mew=2)
        for layer, marker, rise in _LAYERS:
            axes.plot(part[f"{layer}_bytes"], np.add(places, rise), marker, ms=6, mfc="none")
        axes.set_yticks(places, [cell if axes is panels[0] else "" for cell in part.cell])
        log_scale(axes, "x")
        axes.set(xlabel="bytes per UE per slot", title=direction)
    panels[0].set_ylabel("processes × UEs in each")
    labels = ["information", "as msgpack", "with ZMTP", "with TCP/IP, as modelled"]
    figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=4)
    save(figure, folder, "overhead")
