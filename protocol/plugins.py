"""Finds learners and policies by name: built in, loaded on this host's command line, installed.

A name from a scenario or from the network only ever selects among these. It is never a path.
"""

import contextlib
import importlib
import importlib.util
import inspect
import os
import sys
import traceback
import zlib
from collections.abc import Mapping, Sequence
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Generic, TypeVar

from protocol.errors import InputError
from protocol.neighbours import SourceLoader, check_not_hidden, import_from, is_installed
from protocol.text import suggest

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

T = TypeVar("T")
# For each option of a learner or policy, the values among which `compare --tuned` searches.
TuningGrid = Mapping[str, Sequence[float]]
# What a user's code may raise, `sys.exit()` included.
USER_FAULTS = (Exception, SystemExit)
# The plug-ins that are being loaded, and the name of each one's module.
_loading: dict[str, str] = {}


class Catalogue(Generic[T]):
    def __init__(
        self, noun: str, group: str, bases: tuple[type[T], ...], built_in: Mapping[str, type[T]]
    ) -> None:
        self.built_in = tuple(built_in)
        self._noun, self._group, self._bases = noun, group, bases
        self._known = dict(built_in)

    def offer(self, candidate: type) -> bool:
        """Add a class under its own name, if it is of this catalogue's kind."""
        if not issubclass(candidate, self._bases):
            return False
        self._known[candidate.__name__] = candidate
        return True

    def has(self, name: str) -> bool:
        return name in self._known or name.lower() in self._known or name in self._installed().names

    def _installed(self) -> "EntryPoints":
        from importlib.metadata import entry_points  # slow to import, and seldom needed

        return entry_points(group=self._group)

    def find(self, name: str) -> type[T]:
        if known := self._known.get(name) or self._known.get(name.lower()):
            return known
        installed = self._installed()
        if name not in installed.names:
            raise InputError(
                f"there is no {self._noun} {name!r} (load your own with --plugin FILE.py:CLASS); "
                + suggest(name, [*self._known, *installed.names])
            )
        try:
            _import_module(installed[name].module)
            found = installed[name].load()
        except USER_FAULTS as error:
            raise InputError(f"cannot load the {self._noun} {name!r}: {blame(error)}") from None
        if not (isinstance(found, type) and issubclass(found, self._bases)):
            raise InputError(f"the entry point {name!r} is no {self._noun}; mend its package")
        self._known[name] = found
        return found


class _EndOfDefinitions(BaseException):
    """Ends the loading of a script at the point where it starts to run cells."""

    def __init__(self, module: ModuleType) -> None:
        self.module = module


def stop_if_loading(source: str) -> None:
    """A script that uses its own class would otherwise load itself again, without end."""
    if name := _loading.get(_identity(source)):
        raise _EndOfDefinitions(sys.modules[name])


def _identity(source: str) -> str:
    return str(Path(source).resolve()) if source.endswith(".py") else source


def load_class(spec: str) -> type:
    """Import FILE.py:CLASS or MODULE:CLASS. Only a local command line may supply `spec`."""
    source, _, name = spec.rpartition(":")
    if not source:
        raise InputError(f"{spec!r} names no class; write FILE.py:CLASS or MODULE:CLASS")
    stop_if_loading(source)
    try:
        module = _import(source)
    except InputError as error:
        raise InputError(f"cannot load {source}: {error}") from None
    except USER_FAULTS as error:
        raise InputError(f"cannot load {source}: {blame(error)}; mend that and retry") from None
    except _EndOfDefinitions as end:
        if not hasattr(module := end.module, name):
            raise InputError(
                f"{source} runs a cell before it defines {name}; define the class first"
            ) from None
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if name not in classes:
        raise InputError(
            f"{source} has no class {name!r} at its top level, outside any "
            f"`if __name__` block; {suggest(name, classes)}"
        )
    check_complete(classes[name], spec)
    return classes[name]


def check_complete(kind: type, shown: str) -> None:
    if inspect.isabstract(kind):
        lacking = ", ".join(sorted(getattr(kind, "__abstractmethods__", ())))
        raise InputError(f"{shown} is incomplete; give it the method {lacking}")


def _import(source: str) -> ModuleType:
    is_file, identity = source.endswith(".py"), _identity(source)
    # Two files of one name are two modules.
    own_name = f"_slotbid_plugin_{Path(source).stem}_{zlib.crc32(os.fsencode(identity)):x}"
    name = _loading[identity] = own_name if is_file else source
    try:
        with contextlib.redirect_stdout(sys.stderr):  # standard output is for results
            return _run_file(Path(identity), name) if is_file else _import_module(name)
    finally:
        del _loading[identity]


def _run_file(file: Path, name: str) -> ModuleType:
    import_from(file.parent)
    check_not_hidden(file)
    found = importlib.util.spec_from_file_location(name, file, loader=SourceLoader(name, str(file)))
    assert found
    assert found.loader
    module = sys.modules[name] = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    return module


def _import_module(name: str) -> ModuleType:
    """A module that is not installed is still being edited, as a plug-in's file is."""
    top = PathFinder.find_spec(name.partition(".")[0])
    if top and top.origin and not is_installed(file := Path(top.origin)):
        import_from(file.parents[1] if top.submodule_search_locations else file.parent)
    return importlib.import_module(name)


def blame(error: BaseException) -> str:
    """An exception in a user's code on one line, with the place that raised it."""
    frames = [f for f in traceback.extract_tb(error.__traceback__)[1:] if f.filename[0] != "<"]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"[:500]
