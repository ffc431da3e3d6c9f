"""Scenario files: reading them, and writing them back."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import tomli_w
from msgspec.structs import replace

from deploy.migration import migrated_scenario
from deploy.scenario.checking import MAX_DEPTH, build, check_nested
from deploy.scenario.textfile import check_size, decode, opened
from deploy.scenario.trace_files import EXAMPLES, anchored, as_recorded, stored_name
from protocol.errors import InputError
from protocol.notes import Note
from protocol.scenario import UNSET_SLOTS, CellSettings, Group, Scenario
from protocol.text import printable

STATE_KEYS = ("states_db", "edges_db")
_MAX_MB = 10
# The parser needs memory for each of these signs, since any of them can start a table.
_TABLE_SIGNS, _MAX_TABLE_SIGNS = "[{.", 300_000
# A scenario's groups may fill this share of both limits, with every default written out. The rest
# is for the cell, and for what a record adds: its relative paths and the traces of live UEs.
_RUNNABLE_SHARE = 0.8
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*",
)
# The parser's time and memory grow with the square of a key's parts.
_LONG_KEY = re.compile(rf"\.(?:[^.,=\n]*+\.){{{MAX_DEPTH}}}")
# TOML would take 20.000 for twenty.
_GROUPED_COUNT = re.compile(
    r"(?i)\b((slots?|count|\w+_(bits|bytes|slots|packets)) *= *\d{1,3}\.000)\b"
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


class ScenarioFile(NamedTuple):
    scenario: Scenario
    notes: list[Note]  # on anything that had to be assumed
    is_recorded: bool


def read_scenario(path: Path) -> ScenarioFile:
    with opened(path) as file:
        check_size(file, _MAX_MB * 10**6)
        text, encoding = decode(file.read(), path)
    notes: list[Note] = []
    if "utf" not in encoding:
        notes.append(Note(printable(f"{path} is not UTF-8, and was read as {encoding}.")))
    if not text.strip():
        notes.append(Note(printable(f"{path} is empty, so this is the default cell.")))
    # A link to a record's scenario leads to that record's traces.
    real = path.resolve().parent
    folder = real if path.is_symlink() and (real / "run.json").exists() else path.parent
    try:
        setup = from_table(table := _parse(text), folder)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return ScenarioFile(as_recorded(setup, folder), notes, is_recorded(table))


def is_recorded(table: Mapping[str, Any]) -> bool:
    """Whether a valid scenario has every default filled in, as a record's has in each release."""
    cell, groups = table.get("cell") or {}, table.get("group")
    if not ({"policy", "policy_options"} <= cell.keys() and isinstance(groups, list)):
        return False
    return all({"learner", "learner_options"} <= group.keys() for group in groups)


def _syntax_of(text: str) -> str:
    """The text without its strings and comments."""
    return _STRING_OR_COMMENT.sub('""', text)


def _table_signs(text: str) -> int:
    return sum(map(_syntax_of(text).count, _TABLE_SIGNS))


def _check_structure(text: str) -> None:
    if _table_signs(text) > _MAX_TABLE_SIGNS:
        raise InputError(
            f"it has over {_MAX_TABLE_SIGNS:,} opening brackets and dots, the limit; give it fewer "
            "groups or changes"
        )
    if _LONG_KEY.search(_syntax_of(text)):
        raise InputError(f"a dotted key has over {MAX_DEPTH} parts; check its path")


def _parse(text: str) -> dict[str, Any]:
    _check_structure(text)
    if found := _GROUPED_COUNT.search(_syntax_of(text)):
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
    check_nested(table)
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
    return any(key.lower() in STATE_KEYS for key in cell)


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
        for key in STATE_KEYS:
            del table["cell"][key]
    return table


def to_toml(setup: Scenario) -> str:
    return tomli_w.dumps(to_table(setup))


def check_recordable(setup: Scenario) -> None:
    """Refuse a scenario whose record could not be written, or opened again."""
    for file in {trace.file for group in setup.group for trace in group.traces}:
        check_nested(stored_name(file), "the path of a trace")
    text = tomli_w.dumps({"group": to_table(setup)["group"]})
    share = max(len(text.encode()) / (_MAX_MB * 10**6), _table_signs(text) / _MAX_TABLE_SIGNS)
    if share > _RUNNABLE_SHARE:
        raise InputError(
            f"with every default written out, the scenario is {share / _RUNNABLE_SHARE:.1%} of "
            "the largest that a record holds; give it fewer groups or changes"
        )


def parse_value(text: str) -> object:
    """A TOML value from the command line. Anything else is taken as text."""
    if text.lstrip().startswith(("[", "{")) or "\n" in text:  # only these can hold a key
        _check_structure(text)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def group_key(setup: Scenario, number: int) -> str:
    """How `with_keys` is told of one group: by its name if that is a plain word, or by number."""
    name = str(setup.group[number].name)
    if re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII) and name not in Group.__struct_fields__:
        return f"group.{name}"
    return f"group[{number}]"
