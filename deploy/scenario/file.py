"""Scenario files: reading them, changing their keys, and writing them back."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import msgspec
import tomli_w
from msgspec.structs import replace

from deploy.migration import migrated_scenario, without_fixed_timing
from deploy.scenario.checking import build
from deploy.scenario.textfile import check_size, decode, opened
from deploy.scenario.trace_files import EXAMPLES, anchored, as_recorded
from protocol.errors import InputError
from protocol.notes import Note
from protocol.scenario import UNSET_SLOTS, CellSettings, Channel, Group, Scenario, Traffic
from protocol.text import suggest

LIMIT_MB = 1
_STATE_KEYS = ("states_db", "edges_db")
_MODELS = {
    key: {model.__struct_config__.tag: model for model in get_args(union)}
    for key, union in (("channel", Channel), ("traffic", Traffic))
}
# TOML would take 20.000 for twenty.
_GROUPED_COUNT = re.compile(
    r"(?im)^[^#\n]*?\b((slots?|count|\w+_(bits|bytes|slots|packets)) *= *\d{1,3}\.000)\b"
)
_HINTS = (
    (r"[“”‘’„]", "use straight quotes"),
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    ("\u00a0", "type its no-break space again as a plain one"),
    (r"[−–]", "use a plain minus sign"),
    (r'"[^"]*\\', "write a path with / or in single quotes"),
    (r"=\s*(?!inf|nan|true|false)[A-Za-z]", "put text in quotes"),
    (r"^\s*\[group\]", "start each group with [[group]]"),
)


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def find_scenario(name: str | Path) -> Path:
    """A file, or failing that one of the examples by name."""
    if str(name) in example_names() and not Path(name).is_file():
        return EXAMPLES / f"{name}.toml"
    return Path(name)


def read_scenario(path: Path) -> tuple[Scenario, list[Note]]:
    """The scenario, and notes on anything that had to be assumed."""
    with opened(path) as file:
        check_size(file, LIMIT_MB * 10**6)
        text, encoding = decode(file.read(), path)
    notes: list[Note] = []
    if "utf" not in encoding:
        notes.append(Note(f"{path} is not UTF-8, and was read as {encoding}."))
    if not text.strip():
        notes.append(Note(f"{path} is empty, so this is the default cell."))
    # A link to a record's scenario leads to that record's traces.
    real = path.resolve().parent
    folder = real if path.is_symlink() and (real / "run.json").exists() else path.parent
    try:
        setup = from_table(without_fixed_timing(_parse(text)), folder)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return as_recorded(setup, folder), notes


def _parse(text: str) -> dict[str, Any]:
    if found := _GROUPED_COUNT.search(text):
        raise InputError(f"`{found[1]}` may have a point between thousands; write digits alone")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), None)
        remedy = hint or "mend that line (`slotbid examples default` prints a valid file)"
        raise InputError(f"not TOML: {error}, in `{line.strip()[:60]}`; {remedy}") from None


def from_table(table: Mapping[str, Any], folder: Path) -> Scenario:
    """Check a scenario, name its groups, and anchor its trace paths at `folder`."""
    setup = build(migrated_scenario(table), Scenario)
    groups = [replace(group, name=group.name or f"g{n}") for n, group in enumerate(setup.group)]
    names = [group.name for group in groups]
    for number, name in enumerate(names):
        if name in names[:number]:
            raise InputError(f"group[{number}].name {name!r} is used twice; give each its own")
    cell = setup.cell
    if _has_no_states_yet(cell) and _lists_states(table):
        cell = replace(cell, quantizer="paper")  # which keeps the states that are listed
    return anchored(replace(setup, cell=cell, group=tuple(groups)), folder)


def _has_no_states_yet(cell: CellSettings) -> bool:
    return cell.quantizer == "auto" and not cell.states_for


def _lists_states(table: Mapping[str, Any]) -> bool:
    cell = next((keys for name, keys in table.items() if name.lower() == "cell" and keys), ())
    return any(key.lower() in _STATE_KEYS for key in cell)


def to_table(setup: Scenario) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items() if item is not None}
        return [plain(item) for item in value] if isinstance(value, tuple | list) else value

    table: dict[str, Any] = plain(msgspec.to_builtins(setup))
    table["group"] = [{"name": keys["name"]} | keys for keys in table["group"]]
    if setup.slots == UNSET_SLOTS:
        del table["slots"]
    if _has_no_states_yet(setup.cell):
        _drop_states(table["cell"])
    return table


def _drop_states(cell: dict[str, Any]) -> None:
    for key in (*_STATE_KEYS, "states_for"):
        cell.pop(key, None)


def to_toml(setup: Scenario) -> str:
    return tomli_w.dumps(to_table(setup))


def parse_value(text: str) -> object:
    """A TOML value from the command line. Anything else is taken as text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def with_keys(setup: Scenario, settings: Mapping[str, object]) -> Scenario:
    """Set keys such as `cell.slot_ms`, `group.delay_ms` (every group) or `group.far.delay_ms`."""
    table = to_table(setup)
    # A model or a quantizer comes first, since it decides which other keys are kept.
    deciding = (".model", ".quantizer")
    for key, value in sorted(settings.items(), key=lambda item: not item[0].endswith(deciding)):
        if key == "ues":
            raise InputError("ues is not a scenario key; use group.count")
        head, *rest = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        holders = [table]
        if head == "group" and rest:
            holders, rest = _groups(table["group"], rest, key)
        else:
            rest = [head, *rest]
        for holder in holders:
            _assign(holder, rest, value, key)
    return from_table(table, Path.cwd())


def group_key(setup: Scenario, number: int) -> str:
    """How `with_keys` is told of one group: by its name if that is a plain word, or by number."""
    name = str(setup.group[number].name)
    if re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII) and name not in Group.__struct_fields__:
        return f"group.{name}"
    return f"group[{number}]"


def _groups(groups: list[Any], rest: list[str], key: str) -> tuple[list[Any], list[str]]:
    if len(rest) == 1 or rest[0] in Group.__struct_fields__:
        return groups, rest
    names = [group["name"] for group in groups]
    if rest[0] in names and not key.startswith("group["):
        return [groups[names.index(rest[0])]], rest[1:]
    if rest[0].isdecimal() and int(rest[0]) < len(groups):
        return [groups[int(rest[0])]], rest[1:]
    choices = [*names, *Group.__struct_fields__]
    raise InputError(f"{key} names no group or key of a group; {suggest(rest[0], choices)}")


def _assign(holder: Any, names: list[str], value: object, key: str) -> None:
    try:
        for name in names[:-1]:
            holder = holder[int(name)] if isinstance(holder, list) else holder.setdefault(name, {})
        last = names[-1]
        if isinstance(holder, dict):
            _drop_outdated(holder, last, value)
        if last == "model" and len(names) > 1:
            _leave_model(holder, _MODELS[names[-2]], str(value).lower())
        holder[int(last) if isinstance(holder, list) else last] = value
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError(f"{key} is not a key of this scenario; check its dotted path") from None


def _drop_outdated(table: dict[str, Any], key: str, value: object) -> None:
    """Remove the keys that belong to the value which this one replaces."""
    is_new = table.get(key) != value
    if key in ("learner", "policy") and is_new:
        table.pop(f"{key}_options", None)
    elif key == "file":
        table.pop("sha256", None)
        table.pop("format_1", None)
    elif key in _STATE_KEYS:
        table.pop("states_for", None)
    elif key == "quantizer":
        is_auto = str(value).lower() == "auto"
        if is_new and (is_auto or "states_for" in table):
            _drop_states(table)
        if is_auto:
            table.pop("state_bits", None)


def _leave_model(table: dict[str, Any], models: dict[str, Any], new: str) -> None:
    """Keep only what was chosen for the old model and has a meaning in the new one."""
    if new in models and table.get("model", new) != new:
        for field in msgspec.structs.fields(models[table["model"]]):
            known = field.name in models[new].__struct_fields__
            if not known or table.get(field.name) == field.default:
                table.pop(field.name, None)
