"""The table and the figure of `slotbid overhead --vary`."""

from collections.abc import Sequence

from deploy.results.own_files import StudyFolder
from deploy.results.terminal.tables import print_note, print_wide_columns
from deploy.studies.vary import VariedTable
from deploy.studies.vary_plot import plot_varied

_COLUMNS = {
    "bits\nup": "uplink_bits",
    "bits\ndown": "downlink_bits",
    "bytes\nup": "uplink_zmtp_bytes",
    "bytes\ndown": "downlink_zmtp_bytes",
    "power\nW": "power_adjusted_w",
}
_PANELS = {
    "uplink_bits": "uplink bits\nper UE per slot",
    "downlink_bits": "downlink bits\nper UE per slot",
    "uplink_zmtp_bytes": "uplink ZMTP bytes\nper UE per slot",
    "power_adjusted_w": "adjusted power with\nsignalling (W per UE)",
}


def print_points(table: VariedTable, notes: Sequence[str]) -> None:
    columns = {key: table.key_texts(key) for key in table.keys} | {"met": table.targets_met()}
    columns |= {header: table.means(key) for header, key in _COLUMNS.items()}
    print_wide_columns(columns, len(table.keys))
    print_note("")
    print_note(
        "These are per UE per slot. Bits are information, and bytes are the testbed's, with ZMTP. "
        "The power includes signalling, and also counts the data that was left unsent."
    )
    for note in notes:
        print_note(note)


def plot_points(table: VariedTable, notes: Sequence[str], folder: StudyFolder) -> None:
    rows = [
        row | {"scheme": f"{row['scheme']}, untuned"} if row.get("tuning") == "untuned" else row
        for row in table.rows
    ]
    line_keys = ["scheme", *table.keys[1:-1]]
    plot_varied(VariedTable(rows, table.keys), _PANELS, line_keys, folder, "schemes", notes)
