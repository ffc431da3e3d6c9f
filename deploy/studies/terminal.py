"""The means of a study with their intervals, as a terminal shows them."""

from deploy.results.terminal.tables import print_note, print_wide_columns
from deploy.studies.engine.table import Table
from deploy.studies.tuning.grid import set_options
from protocol.figures import WITHIN

Columns = dict[str, list[str]]


def mean_columns(table: Table, after_power: Columns | None = None) -> Columns:
    """A kind of target, or the power for signalling, is left out if no row has any."""

    def if_any(header: str, column: str, spec: str = "") -> Columns:
        return {header: table.means(column, spec)} if any(r.get(column) for r in table.rows) else {}

    ratios = table.texts("worst_delay_ratio", ".3f")
    worst_shares = list(map(WITHIN.text, table.frame.worst_within_share))
    budgets = {"within\nbudget": table.means("within_share", ".2%"), "worst UE": worst_shares}
    return {
        "met": table.targets_met(),
        "delay ms": table.means("delay_mean_ms", ".1f"),
        **({"worst ÷\ntarget": ratios} if {*ratios} != {"-"} else {}),
        **(budgets if {*worst_shares} != {"-"} else {}),
        **if_any("loss", "loss_share", ".2%"),
        "adjusted\npower W": table.means("power_adjusted_w"),
        **(after_power or {}),
        "power W": table.means("power_mean_w"),
        **if_any("of it\nsignalling", "power_signalling_w"),
        "unsent": table.means("unsent_share", ".2%"),
        "bits up": table.means("uplink_bits"),
        "bits down": table.means("downlink_bits"),
        "reports/s": table.means("reports_per_s"),
    }


def print_method(table: Table) -> None:
    seeds = max(row.get("runs") or 0 for row in table.rows)
    spread = f"Each ± is the 95 % interval over {seeds} seeds."
    print_note("")
    print_note(
        f"{spread if seeds > 1 else 'One seed gives no interval.'} Figures are per UE, and bits "
        "per slot. The adjusted power also counts the data that was left unsent."
    )


def print_comparison(table: Table, groups: Table | None = None) -> None:
    """With `groups`, it is a comparison with the first scheduler."""
    rows = [table.rows[place] for place in table.frame.index]
    names = {"scheduler": [table.label(row) + (" *" if row["notes"] else "") for row in rows]}
    is_paired = bool(groups and rows[1:] and not table.rows[0]["failure"])
    paired = _differences(table) if is_paired else {}
    floor = {"÷ floor": table.texts("power_over_floor", ".3f")}
    print_wide_columns(names | mean_columns(table, paired) | floor)
    if groups and groups.frame.group.nunique() > 1:
        keys = {key: groups.texts(key) for key in ("scheduler", "group")}
        own = mean_columns(groups)
        columns = {header: own[header] for header in list(own)[: list(own).index("power W")]}
        columns |= _differences(groups) if is_paired else {}
        print_note("")
        print_wide_columns(keys | columns, len(keys))
    print_method(table)
    if is_paired:
        print_note(
            f"A difference is from the adjusted power of {table.label(rows[0])}, seed by seed. "
            "It is significant if its interval leaves out 0."
        )
    for row in (row for row in table.rows if row.get("setting")):
        print_note(f"{table.label(row)} ran with {set_options(row['setting'])}")


def _differences(table: Table) -> Columns:
    rows = [table.rows[place] for place in table.frame.index]
    texts = table.means("power_difference_w", errors="power_difference_ci_w")
    words = {True: "yes", False: "no", None: "-"}
    cells = [
        ("", "") if row["scheduler"] == rows[0]["scheduler"] else (text, words[row["significant"]])
        for row, text in zip(rows, texts, strict=True)
    ]
    return {
        "difference W": [f"+{text}" if text[:1].isdigit() else text for text, _ in cells],
        "significant": [word for _, word in cells],
    }
