"""Changes a scenario's keys, as `--set` does. The order of the keys does not matter."""

import copy
import re
from collections.abc import Iterator, Mapping, Set
from pathlib import Path
from typing import Any, NamedTuple, get_args

from msgspec.structs import fields

from deploy.scenario.checking import MAX_DEPTH, check_nested
from deploy.scenario.file import STATE_KEYS, from_table, to_table
from protocol.errors import InputError
from protocol.models import Channel, Traffic
from protocol.scenario import Group, Scenario
from protocol.text import suggest

# Where a value stands in a scenario, as in ("group", "1", "channel", "mean_db").
Place = tuple[str, ...]
_MAX_KEY_LENGTH = 300
# Either takes the place of the other.
_RATE_KEYS = ("rates", "bid_bits")
_MODELS = {
    key: {model.__struct_config__.tag: model for model in get_args(union)}
    for key, union in (("channel", Channel), ("traffic", Traffic))
}


class _Assignment(NamedTuple):
    key: str  # as the user wrote it
    place: Place
    value: object
    is_for_one_group: bool = False


def with_keys(
    setup: Scenario, settings: Mapping[str, object], chosen: Set[Place] = frozenset()
) -> Scenario:
    """Set keys such as `cell.slot_ms`, `group.delay_ms` (every group) or `group.far.delay_ms`.

    The user has set the `chosen` places before, so their values are not taken for defaults.
    """
    table, assignments = to_table(setup), _assignments(setup, settings)
    values = {each.place: each.value for each in assignments}
    outdated = [each for place in values for each in _outdated(table, place, values[place], chosen)]
    for *path, name in outdated:
        _value_at(table, path).pop(name, None)
    for each in assignments:
        _assign(table, each)
    return from_table(table, Path.cwd())


def places_set(setup: Scenario, settings: Mapping[str, object]) -> frozenset[Place]:
    """Each place that these settings give a value, also from inside a table."""

    def places(place: Place, value: object) -> Iterator[Place]:
        yield place
        if isinstance(value, dict | list):
            for name, item in value.items() if isinstance(value, dict) else enumerate(value):
                yield from places((*place, str(name).lower()), item)

    assignments = _assignments(setup, settings)
    return frozenset(place for each in assignments for place in places(each.place, each.value))


def _assignments(setup: Scenario, settings: Mapping[str, object]) -> list[_Assignment]:
    """A later one overrides: a table comes before its keys, and every group before one group."""
    check_nested(settings)
    parts = {key: _parts(key) for key in settings}
    values = {key: _listed(parts[key], value) for key, value in settings.items()}
    names = [str(group.name) for group in setup.group]
    for key, value in values.items():
        if parts[key] == ["group"] and isinstance(value, list):
            given = (group.get("name") if isinstance(group, dict) else None for group in value)
            names = [str(name or f"g{number}") for number, name in enumerate(given)]
    # A group that is renamed here answers to both of its names.
    numbers = {name: number for number, name in enumerate(names)}
    for key in (key for key in values if parts[key][-1].lower() == "name"):
        for each in _for_groups(key, parts[key], values[key], numbers):
            if each.place[0] == "group":
                numbers.setdefault(str(each.value), int(each.place[1]))
    found = [each for key in values for each in _for_groups(key, parts[key], values[key], numbers)]
    return sorted(found, key=lambda each: (each.is_for_one_group, len(each.place)))


def _parts(key: str) -> list[str]:
    if len(key) > _MAX_KEY_LENGTH or key.count(".") >= MAX_DEPTH:
        raise InputError(f"{key[:60]}... is too long to be a scenario key; check its dotted path")
    if key.lower() == "ues":
        raise InputError("ues is not a scenario key; use group.count")
    head, *rest = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    return [head.lower(), *rest]


def _listed(parts: list[str], value: object) -> object:
    """One table may stand for a list of one group."""
    return [value] if parts == ["group"] and isinstance(value, dict) else value


def _for_groups(
    key: str, parts: list[str], value: object, numbers: Mapping[str, int]
) -> list[_Assignment]:
    """One assignment for each group that the key means, or a single one if it means none."""
    head, *rest = (part.lower() for part in parts)
    if head != "group" or not rest:
        return [_Assignment(key, (head, *rest), value)]
    word, every = parts[1], sorted({*numbers.values()})
    is_name = word in numbers and word not in Group.__struct_fields__ and key[len(head)] != "["
    if len(rest) == 1 or (rest[0] in Group.__struct_fields__ and not is_name):
        return [_Assignment(key, (head, str(number), *rest), value) for number in every]
    if is_name or (word.isdecimal() and int(word) in every):
        number = numbers[word] if is_name else int(word)
        return [_Assignment(key, (head, str(number), *rest[1:]), value, is_for_one_group=True)]
    choices = [*numbers, *Group.__struct_fields__]
    raise InputError(f"{key} names no group or key of a group; {suggest(word, choices)}")


def _value_at(holder: Any, path: list[str]) -> Any:
    for name in path:
        holder = holder[int(name) if isinstance(holder, list) else name]
    return holder


def _assign(holder: Any, assignment: _Assignment) -> None:
    *path, last = assignment.place
    try:
        for name in path:
            holder = holder[int(name)] if isinstance(holder, list) else holder.setdefault(name, {})
        holder[int(last) if isinstance(holder, list) else last] = copy.deepcopy(assignment.value)
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError(
            f"{assignment.key} is not a key of this scenario; check its dotted path"
        ) from None


def _outdated(table: dict[str, Any], place: Place, value: object, chosen: Set[Place]) -> Set[Place]:
    """The places whose values belong to the one that `value` replaces."""
    *path, key = place
    try:
        old = _value_at(table, path)
    except (LookupError, TypeError, ValueError):
        return set()  # the scenario has no such table yet
    if not (path and isinstance(old, dict)):
        return set()
    word, names = str(value).lower(), list[str]()
    if key == "file":
        names = ["sha256", "format_1"]
    elif key in _RATE_KEYS and path == ["cell"]:
        names = [name for name in _RATE_KEYS if (*path, name) not in chosen]
    elif key in STATE_KEYS:
        names = ["states_for"]
    elif key == "quantizer":
        if word != old.get(key) and (word == "auto" or "states_for" in old):
            names = [*STATE_KEYS, "states_for"]
        if word == "auto":
            names.append("state_bits")
    elif key == "model" and word in (models := _MODELS.get(path[-1], {})) and word != old[key]:
        # What was chosen for the old model stays, if it has a meaning in the new one.
        names = [
            field.name
            for field in fields(models[old[key]])
            if field.name not in models[word].__struct_fields__
            or (old.get(field.name) == field.default and (*path, field.name) not in chosen)
        ]
    return {(*path, name) for name in names}
