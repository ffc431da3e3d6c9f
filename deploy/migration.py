"""Brings the files that an earlier release stored to their present form, when they are opened."""

from collections.abc import Mapping
from typing import Any

from protocol.errors import InputError
from protocol.radio import bits_for
from protocol.scenario import SCENARIO_FORMAT

# What format 1 ran with, where today's defaults differ.
_FORMAT_1_SLOTS = 20_000
_FORMAT_1_CELL = {"quantizer": "paper", "outage": False}
# Format 1 names the examples by their place in the slotbid that wrote it.
INSTALLED_EXAMPLES = ("/deploy/examples", "/deploy/plan/examples")


def migrated_scenario(table: Mapping[str, Any]) -> dict[str, Any]:
    """A table that names no format is of the present one. Keys may be in any letter case."""
    spelt = {key.lower(): key for key in table}
    version = table.get(spelt.get("format", "format"))
    if isinstance(version, int) and version > SCENARIO_FORMAT:
        raise InputError(f"format is {version}, newer than this slotbid reads; upgrade slotbid")
    if version != 1:
        return dict(table)
    cell_key = spelt.get("cell", "cell")
    cell = table.get(cell_key, {})
    if isinstance(cell, dict):
        cell = _with_defaults(cell, _FORMAT_1_CELL)
    present = {**_with_traces_marked(table), spelt["format"]: SCENARIO_FORMAT, cell_key: cell}
    return _with_defaults(present, {"slots": _FORMAT_1_SLOTS})


def _with_traces_marked(value: Any) -> Any:
    """What format 1 assumed of a trace depends on the file, which a record opens without. So
    `scenario/old_traces.py` ends the migration when the trace is about to be run."""
    if isinstance(value, list | tuple):
        return list(map(_with_traces_marked, value))
    if not isinstance(value, Mapping):
        return value
    is_trace = any(k.lower() == "model" and str(v).lower() == "trace" for k, v in value.items())
    marked = {key: _with_traces_marked(item) for key, item in value.items()}
    return marked | {"format_1": True} if is_trace else marked


def _with_defaults(table: dict[str, Any], defaults: Mapping[str, object]) -> dict[str, Any]:
    given = {key.lower() for key in table}
    return table | {key: value for key, value in defaults.items() if key not in given}


def migrated_header(header: Mapping[str, Any], ues: int) -> dict[str, Any]:
    return {"scenario": f"{ues:,} UEs", **header}


def migrated_summary(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A release that lacks a key also lacks what that key counts, such as padding."""
    ues = [{"slots_present": summary["slots"]} | _migrated_ue(ue) for ue in summary["ues"]]
    defaults = {
        **dict.fromkeys(("no_floor_reason", "paced", "live")),
        **dict.fromkeys(("power_signalling_w", "failed_share", "padding_share"), 0.0),
        "packets_dropped": 0,
        "targets": sum(ue["verdict"] != "no_packets" for ue in ues),
        "power_radiated_w": summary["power_mean_w"],
        "signalling": _per_slot_signalling(summary),
        "processes": [],
    }
    present = {**defaults, **summary, "ues": ues}
    if present["live"]:
        present["live"] = {"period_wait_ms": 0.0, "packets_lost_on_way_back": 0} | present["live"]
    return present


def _migrated_ue(ue: dict[str, Any]) -> dict[str, Any]:
    packets, dropped = ue["packets_arrived"], ue.get("packets_dropped", 0)
    verdict = "met" if ue["target_met"] else "missed"
    return {
        **dict.fromkeys(("packets_dropped", "transmissions_failed", "fragments_padded"), 0),
        **dict.fromkeys(("warmup_slots_present", "warmup_packets_arrived"), 0),
        **dict.fromkeys(("warmup_fragments_arrived", "warmup_fragments_sent"), 0),
        **dict.fromkeys(("packets_with_budget", "packets_late"), 0),
        "delay_whole_run_ms": ue["delay_mean_ms"],
        "verdict": verdict if packets or ue["partial"] else "no_packets",
        "loss_share": dropped / max(packets + dropped, 1),
        "unsent_share": ue["fragments_queued"] / max(ue["fragments_arrived"], 1),
        "power_signalling_w": 0.0,
        "power_radiated_w": ue["power_mean_w"],
    } | ue


def _per_slot_signalling(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The first releases had a bid in every slot, and did not count those above 0."""
    wire, ues = summary["wire"], summary["ues"]
    grant_bits = sum(ue["slots_won"] for ue in ues) * (bits_for(len(ues)) + wire["bid_bits"])
    return {
        "scheme": "per-slot",
        "uplink_bits": wire["bid_bits"] + wire["report_bits"],
        "downlink_bits": wire["state_bits"] + grant_bits / max(len(ues) * summary["slots"], 1),
        "reports_with_data": 0,
        "reports_alone": None,
    }


def is_unsigned_report(page: bytes) -> bool:
    """A record of an earlier release may hold its HTML report, which has no checksum."""
    return b">slotbid run " in page and page.endswith(b"</pre></html>")
