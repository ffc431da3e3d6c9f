"""Turns a user's tables into records, or into one message with the key and the remedy."""

import re
import typing
from collections.abc import Mapping, Sized
from functools import cache
from typing import Any, TypeVar

import msgspec
from msgspec import inspect as mi

from protocol.errors import InputError
from protocol.text import suggest

T = TypeVar("T")
# Of tables and lists in one another. No scenario needs more than seven levels.
MAX_DEPTH = 10
_MAX_DIGITS = 300
_SURROGATE = re.compile("[\ud800-\udfff]")


def build(value: object, kind: type[T], path: str = "") -> T:
    """Keys and fixed words may be in any letter case. A `model` left out is the usual one."""
    check_nested(value, path)
    built: T = _build(value, kind, path)
    return built


def check_nested(value: object, path: str = "", depth: int = 0) -> None:
    """Refuse what could not even be copied, shown in a message or written to a file."""
    name = path[:100] or "the scenario"
    if depth > MAX_DEPTH:
        raise InputError(f"{name} has over {MAX_DEPTH} levels of tables or lists; check its keys")
    if isinstance(value, Mapping):
        for key, item in value.items():
            check_nested(key, f"a key of {name}")
            if not isinstance(key, str):
                raise InputError(f"{name} has the key {key!r:.60}; write each key as text")
            check_nested(item, f"{path}.{key}" if path else key, depth + 1)
    elif isinstance(value, list | tuple):
        for number, item in enumerate(value):
            check_nested(item, f"{path}[{number}]", depth + 1)
    elif isinstance(value, int) and abs(value) >= 10**_MAX_DIGITS:
        raise InputError(f"{name} has over {_MAX_DIGITS} digits; give a smaller number")
    elif isinstance(value, str) and _SURROGATE.search(value):
        raise InputError(f"{name} is {value!a:.200}, which is not UTF-8; rename it in UTF-8")


@cache
def _members(kind: Any) -> tuple[mi.Type, ...]:
    info = mi.type_info(kind)
    return info.types if isinstance(info, mi.UnionType) else (info,)


@cache
def _fields(record: type[msgspec.Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(record)}


def _build(value: object, kind: Any, path: str) -> Any:
    members = _members(kind)
    first = members[0]
    if isinstance(first, mi.StructType):
        return _record(value, [m for m in members if isinstance(m, mi.StructType)], path)
    if isinstance(first, mi.VarTupleType) and isinstance(first.item_type, mi.StructType):
        items = [value] if isinstance(value, dict) else value
        if not isinstance(items, list | tuple):
            raise InputError(f"{path} is not a list of tables; write it as one")
        _check_length(items, first, path, "tables")
        item_kind = first.item_type.cls
        return tuple(_build(item, item_kind, f"{path}[{n}]") for n, item in enumerate(items))
    if isinstance(first, mi.VarTupleType) and isinstance(value, list | tuple):
        _check_length(value, first, path, "values")
    if isinstance(first, mi.DictType) and isinstance(value, dict):
        value = _in_lower_case(value, path)
    if isinstance(value, str) and any(isinstance(m, mi.LiteralType) for m in members):
        value = value.lower()
    is_number = isinstance(first, mi.IntType | mi.FloatType)
    if is_number and members[1:] == (mi.NoneType(),) and str(value).lower() == "none":
        return None  # TOML has no word for it, and --set must be able to remove a target
    if isinstance(value, float) and value.is_integer() and isinstance(first, mi.IntType):
        value = int(value)  # as in slots = 1e5
    try:
        return msgspec.convert(value, kind)
    except (msgspec.ValidationError, OverflowError):
        wanted = " or ".join(_describe(m) for m in members if not isinstance(m, mi.NoneType))
        shown = repr(value) if len(repr(value)) < 60 else repr(value)[:57] + "..."
        raise InputError(f"{path} cannot be {shown}; give {wanted}") from None


def _check_length(items: Sized, info: mi.VarTupleType, path: str, noun: str) -> None:
    found = f"{path} has {len(items):,} {noun}"
    if info.max_length is not None and len(items) > info.max_length:
        raise InputError(f"{found}, and the limit is {info.max_length:,}; remove some")
    if len(items) < (info.min_length or 0):
        raise InputError(f"{found}; give {info.min_length} at least")


def _in_lower_case(given: dict[str, Any], name: str) -> dict[str, Any]:
    """A key whose value is None is left out."""
    table = {key.lower(): item for key, item in given.items() if item is not None}
    if len(table) < sum(item is not None for item in given.values()):
        raise InputError(f"{name} has a key twice, in different letter case; keep one")
    return table


def _record(value: object, choices: list[mi.StructType], path: str) -> Any:
    name, prefix = path or "the scenario", f"{path}." if path else ""
    if not isinstance(value, dict):
        raise InputError(f"{name} cannot be {value!r:.60}; give a table of keys, as in {{ k = v }}")
    table = _in_lower_case(value, name)
    record = choices[0].cls
    if len(choices) > 1:
        models = {str(choice.tag): choice.cls for choice in choices}
        model = str(table.pop("model", choices[0].tag)).lower()
        if model not in models:
            raise InputError(f"{prefix}model cannot be {model!r:.60}; {suggest(model, models)}")
        record = models[model]
    fields = _fields(record)
    for key in sorted(table.keys() - fields.keys()):
        known = [*fields, "model"] if len(choices) > 1 else fields
        raise InputError(f"{prefix}{key:.100} is not a known key; {suggest(key, known)}")
    for field in fields.values():
        if field.required and field.name not in table:
            raise InputError(f"{prefix}{field.name} is missing; add it")
    built = {key: _build(item, fields[key].type, prefix + key) for key, item in table.items()}
    try:
        return typing.cast(Any, record)(**built)
    except ValueError as error:
        raise InputError(f"{name} {error}") from None


def _describe(info: mi.Type) -> str:
    match info:
        case mi.IntType() | mi.FloatType():
            noun = "a whole number" if isinstance(info, mi.IntType) else "a number"
            low = f" above {info.gt:g}" if info.gt is not None else ""
            low += f" from {info.ge:g}" if info.ge is not None else ""
            return noun + low + (f" up to {info.le:g}" if info.le is not None else "")
        case mi.StrType():
            return "text in quotes" + (
                f", at most {info.max_length} long" if info.max_length else ""
            )
        case mi.BoolType():
            return "true or false"
        case mi.LiteralType():
            return " or ".join(msgspec.json.encode(choice).decode() for choice in info.values)
        case mi.VarTupleType():
            size = f"of {info.min_length} to {info.max_length} " if info.max_length else ""
            items = getattr(info.item_type, "types", [info.item_type])
            return f"a list {size}in [ ], each {' or '.join(map(_describe, items))}"
        case _:
            return "a table of numbers, as in { name = 1.0 }"
