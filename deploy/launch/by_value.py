"""Pickles a user's class with all that it uses, including the kinds that cloudpickle loses."""

import contextlib
import functools
import inspect
import io
import sys
import typing
from collections.abc import Callable
from contextvars import ContextVar
from types import MemberDescriptorType
from typing import Any

import cloudpickle
import msgspec
from msgspec.structs import fields

_STRUCT_SETTINGS = (
    "frozen", "eq", "order", "repr_omit_defaults", "omit_defaults", "forbid_unknown_fields",
    "array_like", "gc", "weakref", "dict", "cache_hash", "tag", "tag_field",
)  # fmt: skip
_CachedFunction = type(functools.cache(len))
_is_restoring = ContextVar("is_restoring", default=False)


def pickled(kind: type) -> bytes:
    """By value, also from an imported module, since the caller may have changed that."""
    stream, module = io.BytesIO(), sys.modules.get(kind.__module__)
    with contextlib.ExitStack() as stack:
        if module and kind.__module__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(stream, kind.__module__).dump(kind)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Adds msgspec's Structs, such as a scheduler's Options, and functions with a cache."""

    def __init__(self, stream: io.BytesIO, module_name: str) -> None:
        super().__init__(stream)
        self._own_modules = (module_name, "__main__")

    def _is_own(self, definition: Any) -> bool:
        return definition.__module__ in self._own_modules or "<locals>" in definition.__qualname__

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type) and issubclass(obj, msgspec.Struct) and self._is_own(obj):
            return _reduce_struct(obj)
        if isinstance(obj, msgspec.Struct) and self._is_own(type(obj)):
            return _make_instance, (type(obj), msgspec.structs.asdict(obj))
        if isinstance(obj, _CachedFunction) and self._is_own(obj):
            return _make_cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def _reduce_struct(kind: type[msgspec.Struct]) -> tuple[Any, ...]:
    """The class is made first and gets its members later, since those may refer to it."""
    declared, config = inspect.get_annotations(kind), kind.__struct_config__
    own = [field for field in fields(kind) if field.name in declared]
    specs = [(field.name, field.encode_name, field.default, field.default_factory) for field in own]
    parameters = inspect.signature(kind).parameters
    settings = {name: getattr(config, name) for name in _STRUCT_SETTINGS} | {
        "bases": tuple(base for base in kind.__bases__ if base is not typing.Generic),
        "module": kind.__module__,
        "kw_only": any(parameters[f.name].kind is inspect.Parameter.KEYWORD_ONLY for f in own),
    }
    members = {
        name: member
        for name, member in vars(kind).items()
        if not isinstance(member, MemberDescriptorType)
        and not name.startswith(("__struct_", "__msgspec_", "__annotat", "_abc_"))
        and name not in ("__slots__", "__dict__", "__weakref__")
    }
    members["__annotations__"] = {field.name: field.type for field in own}
    arguments = (kind.__name__, specs, settings, hasattr(kind, "__post_init__"))
    return _make_struct, arguments, members, None, None, _set_members


def _make_struct(
    name: str, specs: list[tuple[Any, ...]], settings: dict[str, Any], has_post_init: bool
) -> type:
    declared = [
        (key, Any, msgspec.field(name=encoded, default=default, default_factory=factory))  # type: ignore[call-overload]
        for key, encoded, default, factory in specs
    ]
    # msgspec looks this method up only once, when it makes the class.
    namespace = {"__post_init__": _post_init} if has_post_init else {}
    kind = msgspec.defstruct(name, declared, namespace=namespace, **settings)
    if has_post_init:
        delattr(kind, "__post_init__")
    return kind


def _set_members(kind: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(kind, name, member)


def _post_init(instance: Any) -> None:
    if not _is_restoring.get():
        instance.__post_init__()


def _make_instance(kind: type, values: dict[str, Any]) -> Any:
    """Its values have been through `__post_init__` already."""
    token = _is_restoring.set(True)
    try:
        return kind(**values)
    finally:
        _is_restoring.reset(token)


def _make_cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
