"""What the protocol costs on the wire, from real cells over TCP."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from basestation.summary import Summary
from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_cell
from deploy.results.plotting import log_scale, new_figure, save
from deploy.scenario.bounds.load import load_bounds
from deploy.scenario.config import configure
from deploy.studies.paper.experiments import codebook
from deploy.studies.rows import Row
from protocol.errors import RunError
from protocol.keys import Keys
from protocol.transport import new_key_pair

# The model: IPv4, TCP and its timestamps on each segment; each message starts a segment; and
# acknowledgements ride on the answers.
TCP_IP_BYTES = 20 + 20 + 12
_SEGMENT_BYTES = 1_448
STANDARD_REPORTS = {
    "LTE or NR short buffer status report": 8,
    "LTE long buffer status report": 24,
    "802.16 bandwidth request header": 48,
}


class Case(NamedTuple):
    ues: int
    per_process: int
    bits: int = 3
    policy: str = "max-rate"
    curve: bool = False

    @property
    def label(self) -> str:
        extras = [f"{self.bits} bits"] if self.bits != 3 else []
        if self.curve:
            extras.append("CURVE")
        if self.policy != "max-rate":
            extras.append(self.policy)
        return ", ".join([f"{self.ues // self.per_process}×{self.per_process}", *extras])


CASES = (
    Case(20, 1),
    Case(20, 1, curve=True),
    Case(5, 1),
    Case(20, 10),
    Case(100, 10),
    Case(100, 100),
    Case(400, 100),
    Case(100, 100, bits=2),
    Case(100, 100, bits=4),
    Case(20, 10, policy="m-lwdf"),
    Case(20, 10, policy="drift-plus-penalty"),
)


def _run(case: Case, slots: int) -> Summary:
    config = configure(None, ues=case.ues, slots=slots, policy=case.policy)
    if case.bits != 3:
        config = config.set(
            {"cell.rates": codebook(case.bits, load_bounds(config.scenario, {}).load)}
        )
    public, secret = new_key_pair()
    keys = Keys(public=public, secret=secret, peers=(public,)) if case.curve else None
    summary, _ = run_cell(config, Layout(case.ues // case.per_process, keys=keys), RunOptions())
    if summary["failure"]:
        raise RunError(summary["failure"])
    return summary


def layers(summary: Summary, direction: str) -> Row:
    """Bits and bytes for each UE and slot."""
    wire, up = summary["wire"], direction == "uplink"
    tallies, ue_slots = wire[direction], len(summary["ues"]) * summary["slots"]
    slot = tallies["slot"]
    segments = slot["messages"] * math.ceil(slot["zmtp_bytes"] / slot["messages"] / _SEGMENT_BYTES)
    tcp_ip = slot["zmtp_bytes"] + TCP_IP_BYTES * segments
    return {
        "direction": direction,
        "information_bits": wire["bid_bits"] + wire["report_bits"] if up else wire["state_bits"],
        "bid_entropy_bits": wire["bid_entropy_bits"] if up else None,
        "msgpack_bytes": slot["msgpack_bytes"] / ue_slots,
        "zmtp_bytes": slot["zmtp_bytes"] / ue_slots,
        "tcp_ip_bytes": tcp_ip / ue_slots,
        "join_bytes": tallies["join"]["zmtp_bytes"] / ue_slots,
        "telemetry_bytes": tallies["telemetry"]["zmtp_bytes"] / ue_slots,
        "zmtp_share_of_data": slot["zmtp_bytes"] / max(wire["user_bytes"], 1),
        "tcp_ip_share_of_data": tcp_ip / max(wire["user_bytes"], 1),
    }


def measure(slots: int, say: Callable[[str], None]) -> list[Row]:
    rows = []
    for number, case in enumerate(CASES, 1):
        say(f"cell {number} of {len(CASES)}: {case.label}")
        summary = _run(case, slots)
        head = {"cell": case.label} | case._asdict()
        rows += [head | layers(summary, direction) for direction in ("uplink", "downlink")]
    return rows


def plot_overhead(rows: list[Row], stem: Path) -> None:
    figure, panels = new_figure(2, 11, 5)
    for axes, direction in zip(panels, ("uplink", "downlink"), strict=True):
        part = [row for row in rows if row["direction"] == direction][::-1]
        for key, scale, label in (
            ("tcp_ip_bytes", 8, "with TCP/IP (modelled)"),
            ("zmtp_bytes", 8, "with ZMTP framing"),
            ("msgpack_bytes", 8, "as msgpack"),
            ("information_bits", 1, "information"),
        ):
            axes.barh(range(len(part)), [row[key] * scale for row in part], label=label)
        labels = [row["cell"] if axes is panels[0] else "" for row in part]
        axes.set_yticks(range(len(part)), labels)
        axes.set_xlim(left=1)
        log_scale(axes, "x")
        axes.set(xlabel="bits a UE and slot", title=direction)
    for style, (name, bits) in zip((":", "--", "-."), STANDARD_REPORTS.items(), strict=True):
        panels[0].axvline(bits, color="black", ls=style, lw=1, label=f"{name} (not every slot)")
    panels[0].set_ylabel("processes × UEs in each")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    save(figure, stem)
