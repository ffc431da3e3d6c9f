"""The plots of `slotbid overhead`. Each axis has one unit."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from deploy.results.own_files import StudyFolder
from deploy.results.plotting import add_notes, log_scale, new_figure, save
from deploy.studies.overhead.wire import DIRECTIONS
from deploy.studies.rows import Row
from protocol.text import printable


def _both_ways(labels: Mapping[str, str]) -> dict[str, str]:
    return {
        f"{direction}_{key}": f"{direction}, {label}"
        for direction in DIRECTIONS
        for key, label in labels.items()
    }


# For each panel: its axis, and the key and the label of each bar.
_PANELS = {
    "messages a second": {
        "reports_with_data_per_s": "reports with data",
        "reports_alone_per_s": "reports alone",
        "grants_per_s": "grants",
    },
    "bits a slot": _both_ways({"bits": "information", "nr_bits": "in NR's formats"}),
    "bytes a slot on the testbed's wire": _both_ways(
        {"msgpack_bytes": "msgpack", "zmtp_bytes": "ZMTP", "tcp_ip_bytes": "TCP/IP"}
    ),
    "power (W)": {"power_data_w": "data", "power_signalling_w": "signalling"},
}


def plot_schemes(rows: Sequence[Row], notes: Sequence[str], folder: StudyFolder) -> None:
    figure, panels = new_figure(len(_PANELS), 13, 2.4 + 1.1 * len(rows))
    for axes, (unit, labels) in zip(panels, _PANELS.items(), strict=True):
        _bars_side_by_side(axes, rows, labels)
        axes.set_xlabel(unit)
    names = [
        f"{row['scheme']}\n{printable(row['policy'])[-20:]}\n{row['tuning'] or ''}" for row in rows
    ]
    panels[0].set_yticks(range(len(rows)), names)
    figure.suptitle("What signalling costs one UE", fontsize=11)
    add_notes(figure, notes)
    save(figure, folder, "schemes")


def _bars_side_by_side(axes: Axes, rows: Sequence[Row], labels: Mapping[str, str]) -> None:
    height = 0.8 / len(labels)
    for number, (key, label) in enumerate(labels.items()):
        places = np.arange(len(rows)) - 0.4 + height * (number + 0.5)
        values = [math.nan if row[key] is None else row[key] for row in rows]
        axes.bar_label(
            axes.barh(places, values, height, label=label), fmt="%.3g", padding=2, size=8
        )
    axes.set(yticks=[], ylim=(len(rows) - 0.5, -0.5))
    axes.margins(x=0.25)
    axes.grid(False, axis="y")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize=8, ncols=1 + (len(labels) > 4))


def plot_layouts(rows: Sequence[Row], folder: StudyFolder) -> None:
    figure, panels = new_figure(len(DIRECTIONS), 11, 5)
    for axes, direction in zip(panels, DIRECTIONS, strict=True):
        part = [row for row in rows if row["direction"] == direction][::-1]
        places = range(len(part))
        axes.plot([row["information_bits"] / 8 for row in part], places, "|", ms=14, mew=2)
        # Two layers can be nearly equal, so one is drawn a little above the other.
        for layer, marker, rise in (
            ("msgpack", "s", 0.15),
            ("zmtp", "o", -0.15),
            ("tcp_ip", "D", 0),
        ):
            sizes = [row[f"{layer}_bytes"] for row in part]
            axes.plot(sizes, np.add(places, rise), marker, ms=6, mfc="none")
        axes.set_yticks(places, [row["cell"] if axes is panels[0] else "" for row in part])
        log_scale(axes, "x")
        axes.set(xlabel="bytes per UE per slot", title=direction)
    panels[0].set_ylabel("processes × UEs in each")
    labels = ["information", "as msgpack", "with ZMTP", "with TCP/IP, as modelled"]
    figure.legend(panels[0].lines, labels, loc="outside lower center", ncols=4)
    save(figure, folder, "overhead")
