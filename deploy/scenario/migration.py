"""Brings a scenario of an earlier format to the present one."""

from collections.abc import Mapping
from typing import Any

from protocol.errors import InputError
from protocol.scenario import SCENARIO_FORMAT

# What format 1 ran with, where today's defaults differ.
_FORMAT_1_SLOTS = 20_000
_FORMAT_1_CELL = {"quantizer": "paper", "outage": False}


def migrated(table: Mapping[str, Any]) -> dict[str, Any]:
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
    present = {**table, spelt["format"]: SCENARIO_FORMAT, cell_key: cell}
    return _with_defaults(present, {"slots": _FORMAT_1_SLOTS})


def _with_defaults(table: dict[str, Any], defaults: Mapping[str, object]) -> dict[str, Any]:
    given = {key.lower() for key in table}
    return table | {key: value for key, value in defaults.items() if key not in given}
