"""The tables that `slotbid overhead` prints."""

from collections.abc import Sequence

from deploy.results.terminal.tables import (
    print_columns,
    print_note,
    print_table,
)
from deploy.studies.engine.table import Table
from deploy.studies.overhead.energy import SHORT_REPORT_SHARE
from deploy.studies.overhead.figures import DIRECTIONS, TCP_IP_BYTES
from deploy.studies.overhead.standards import STANDARD_MESSAGES

# The lines of the table of schemes: under each heading, a label and the key of its figure.
LINES = {
    "Messages a second": {
        "piggybacked reports": "reports_with_data_per_s",
        "standalone reports": "reports_alone_per_s",
        "grants": "grants_per_s",
    },
    "Bits a slot, grants included": {
        "information, up": "uplink_bits",
        "information, down": "downlink_bits",
        "in NR's formats, up": "uplink_nr_bits",
        "in NR's formats, down": "downlink_nr_bits",
    },
    "Bytes a slot on the testbed's wire": {
        f"{label}, {direction.removesuffix('link')}": f"{direction}_{layer}_bytes"
        for layer, label in {
            "msgpack": "as msgpack",
            "zmtp": "with ZMTP",
            "tcp_ip": "with TCP/IP",
            "join": "joining, apart",
            "telemetry": "telemetry, apart",
        }.items()
        for direction in DIRECTIONS
        if (layer, direction) != ("telemetry", "downlink")
    },
    "Power, W": {
        "a standalone report, in its slot": "report_power_w",
        "data": "power_data_w",
        "signalling": "power_signalling_w",
        "total": "power_total_w",
        "adjusted for unsent data": "power_adjusted_w",
    },
    "Signalling's energy ÷ the data's": {
        "for the reports above": "signalling_over_data",
        "if a bid of 0 is sent too": "signalling_over_data_if_0_is_sent",
    },
}
_LAYOUT_COLUMNS = {
    "info\nbits": ("information_bits", "d"),
    "entropy\nbits": ("bid_entropy_bits", ".2f"),
    "msgpack\nbytes": ("msgpack_bytes", ".2f"),
    "ZMTP\nbytes": ("zmtp_bytes", ".2f"),
    "TCP/IP\nbytes": ("tcp_ip_bytes", ".2f"),
    "join\nbytes": ("join_bytes", ".3f"),
    "telem.\nbytes": ("telemetry_bytes", ".3f"),
    "ZMTP\n÷ data": ("zmtp_share_of_data", ".1%"),
}


def energy_model(name: str) -> str:
    cost = "cell.report_power_w for one slot"
    if name != "cell.report_power_w":
        cost = (
            f"{SHORT_REPORT_SHARE} of its cell's mean data transmission under per-slot and pds, "
            "as one symbol does in 3GPP TR 38.840. cell.report_power_w sets another cost"
        )
    return f"A piggybacked report is free, and so is receiving. A standalone report takes {cost}."


def print_schemes(table: Table, notes: Sequence[str]) -> None:
    lines = [
        *([key, *table.texts(key)] for key in ("learner", "policy", "tuning")),
        ["mean delay, ms", *table.means("delay_mean_ms", ".1f")],
        ["targets met", *table.targets_met()],
    ]
    for heading, keys in LINES.items():
        lines.append([heading])
        lines += [[f"  {label}", *table.means(key)] for label, key in keys.items()]
    print_table(["For one UE", *table.texts("scheme")], lines)
    print_note("")
    print_table(
        ["One message of the standards", "source", "bits"],
        ([name, source, str(bits)] for name, bits, source in STANDARD_MESSAGES),
        text_columns=2,
    )
    print_note("")
    print_note(
        "The standards' reports include their MAC subheaders. Bytes are counted up to ZMTP, and "
        f"TCP/IP is modelled as {TCP_IP_BYTES} bytes a segment."
    )
    for note in notes:
        print_note(note)


def print_layouts(table: Table) -> None:
    for direction in DIRECTIONS:
        part = Table(row for row in table.rows if row["direction"] == direction)
        columns = {header: part.texts(*column) for header, column in _LAYOUT_COLUMNS.items()}
        print_note("")
        print_columns({f"{direction}\nprocesses × UEs": part.texts("cell")} | columns)
    print_note("")
    print_note(
        "These are for one UE and slot, with a bid in every slot. Each layer includes those before "
        "it, and join and telemetry are apart. The downlink's information leaves out the grants."
    )
