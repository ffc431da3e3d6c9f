"""Hands the classes of a script or a notebook to the daemons that it starts on this host.

A daemon that ran the script again would repeat its side effects, and miss the values that it has
set since. So each class is pickled with what it uses, into a folder that only this user can read.
"""

import contextlib
import io
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle
import msgspec

from deploy.scenario.config import Config
from deploy.scenario.plugins import in_running_script, spec_of
from protocol.errors import InputError

_LOADER = """\
import pathlib, pickle, sys
sys.path += {path!r}
globals()[{name!r}] = pickle.loads(pathlib.Path(__file__).with_suffix(".pickle").read_bytes())
"""


@contextlib.contextmanager
def plugins_for_daemons(config: Config) -> Iterator[tuple[str, ...]]:
    """Each of the run's plug-ins as FILE.py:CLASS or MODULE:CLASS."""
    own = {spec: kind for spec in config.plugins if (kind := in_running_script(spec))}
    own |= {spec_of(kind): kind for kind in config.classes}
    if not own:
        yield tuple(config.plugins)
        return
    with tempfile.TemporaryDirectory(prefix="slotbid-") as folder:
        saved = {
            spec: _save(kind, Path(folder, f"own_{number}.py"))
            for number, (spec, kind) in enumerate(own.items())
        }
        yield tuple(saved.get(spec, spec) for spec in config.plugins)


def _save(kind: type, loader: Path) -> str:
    try:
        loader.with_suffix(".pickle").write_bytes(_pickled(kind))
    except Exception as error:  # an object may raise anything when it is pickled
        raise InputError(
            f"{kind.__name__} uses something that cannot be copied to other processes "
            f"({error!s:.100}); leave out `processes`, or move the class to a file of its own and "
            f"give 'FILE.py:{kind.__name__}', which each process loads afresh"
        ) from None
    path = [str(Path(folder).absolute()) for folder in sys.path]
    loader.write_text(_LOADER.format(path=path, name=kind.__name__), encoding="utf-8")
    return f"{loader}:{kind.__name__}"


def _pickled(kind: type) -> bytes:
    """By value, also from an imported module, since the caller may have changed that."""
    stream, module = io.BytesIO(), sys.modules.get(kind.__module__)
    with contextlib.ExitStack() as stack:
        if module and kind.__module__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(stream, kind.__module__).dump(kind)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle loses the fields of a msgspec Struct, such as a scheduler's Options."""

    def __init__(self, stream: io.BytesIO, module_name: str) -> None:
        super().__init__(stream)
        self._own_modules = (module_name, "__main__")

    def reducer_override(self, obj: Any) -> Any:
        is_struct = isinstance(obj, type) and issubclass(obj, msgspec.Struct)
        if not (is_struct and obj.__module__ in self._own_modules):
            return super().reducer_override(obj)
        fields = [
            (field.name, field.type, field.default, field.default_factory)
            for field in msgspec.structs.fields(obj)
        ]
        methods = {k: v for k, v in vars(obj).items() if isinstance(v, FunctionType | property)}
        return _make_struct, (obj.__name__, obj.__bases__, fields, methods)


def _make_struct(
    name: str, bases: tuple[type, ...], fields: list[tuple[Any, ...]], methods: dict[str, Any]
) -> type:
    specs = [
        (key, kind, msgspec.field(default=default, default_factory=factory))  # type: ignore[call-overload]
        for key, kind, default, factory in fields
    ]
    return msgspec.defstruct(name, specs, bases=bases, namespace=methods, kw_only=True)
