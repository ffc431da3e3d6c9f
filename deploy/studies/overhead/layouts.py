"""What a bid in every slot costs on the wire as the layout changes, from real cells over TCP."""

from typing import NamedTuple

from deploy.launch.daemons import Layout
from deploy.launch.launcher import RunOptions, run_cell
from deploy.results.output import say
from deploy.scenario.config import configure
from deploy.studies.engine.table import Row, Table
from deploy.studies.overhead.figures import DIRECTIONS, wire_bytes
from protocol.errors import RunError
from protocol.keys import Keys
from protocol.summary import Summary
from protocol.transport import new_key_pair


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
    settings = {"cell.bid_bits": case.bits}
    config = configure(None, ues=case.ues, slots=slots, policy=case.policy, settings=settings)
    public, secret = new_key_pair()
    keys = Keys(public=public, secret=secret, peers=(public,)) if case.curve else None
    summary, _ = run_cell(config, Layout(case.ues // case.per_process, keys=keys), RunOptions())
    if summary.failure:
        raise RunError(summary.failure)
    return summary


def layers(summary: Summary, direction: str) -> Row:
    """Bits and bytes for each UE and slot."""
    wire, up = summary.wire, direction == "uplink"
    sizes = wire_bytes(summary, direction)
    data_bytes = max(wire.user_bytes, 1) / summary.ue_slots
    return {
        "direction": direction,
        "information_bits": wire.bid_bits + wire.report_bits if up else wire.state_bits,
        "bid_entropy_bits": wire.bid_entropy_bits if up else None,
        **sizes,
        "zmtp_share_of_data": sizes["zmtp_bytes"] / data_bytes,
        "tcp_ip_share_of_data": sizes["tcp_ip_bytes"] / data_bytes,
    }


def measure(slots: int) -> Table:
    rows = []
    for number, case in enumerate(CASES, 1):
        say(f"cell {number} of {len(CASES)}: {case.label}")
        summary = _run(case, slots)
        head = {"cell": case.label} | case._asdict()
        rows += [head | layers(summary, direction) for direction in DIRECTIONS]
    return Table(rows)
