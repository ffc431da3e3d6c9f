"""A plug-in imports the files beside it. Each gets its own, as they are on disk now.

Python itself keeps one module of each name, and trusts cached bytecode whose source has the same
size and was written within the same second.
"""

import ast
import contextlib
import importlib
import importlib.util
import sys
from collections.abc import Iterable, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from protocol.errors import InputError

_OWN_PACKAGES = ("protocol", "basestation", "ue", "deploy", "slotbid")
# The folders of the plug-ins so far, and the name of each module that was imported from them.
_imported: dict[Path, dict[str, "SourceLoader"]] = {}


class SourceLoader(SourceFileLoader):
    """It neither reads nor writes cached bytecode."""

    _source = b""

    def get_code(self, fullname: str) -> CodeType:
        self._source = self.get_data(self.path)
        return compile(self._source, self.path, "exec", dont_inherit=True)

    def is_outdated(self) -> bool:
        return not Path(self.path).is_file() or self.get_data(self.path) != self._source


class _Finder:
    """Finds what Python would, and gives a plug-in's neighbours a `SourceLoader`."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        top = name.partition(".")[0]
        if top in _OWN_PACKAGES or not (spec := PathFinder.find_spec(name, path, target)):
            return None
        if spec.origin and isinstance(spec.loader, SourceFileLoader):
            for folder, loaders in _imported.items():
                if (own := _beside(folder, top)) and Path(spec.origin).is_relative_to(own):
                    spec.loader = loaders[name] = SourceLoader(name, spec.origin)
                    return spec
        return None


def _beside(folder: Path, name: str) -> Path | None:
    """The file or the package that an import of this name would find in the folder."""
    places = (folder / f"{name}.py", folder / name)
    return next((place for place in places if name and any(_sources(place))), None)


def _sources(place: Path) -> Iterable[Path]:
    return [place] if place.is_file() and place.suffix == ".py" else place.rglob("*.py")


def is_installed(file: Path) -> bool:
    is_standard = file.is_relative_to(Path(ast.__file__).parent)
    return is_standard or not {"site-packages", "dist-packages"}.isdisjoint(file.parts)


def import_from(folder: Path) -> None:
    """From now on this folder comes before those of other plug-ins, and after Python's own."""
    if not _imported:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)
    if folder in _imported or str(folder) not in sys.path:
        others = [n for n, entry in enumerate(sys.path) if Path(entry) in _imported]
        sys.path.insert(min(others, default=len(sys.path)), str(folder))
        sys.path[:] = dict.fromkeys(sys.path)
    _imported.setdefault(folder, {})
    for other, loaders in _imported.items():
        tops = {name.partition(".")[0] for name in loaders}
        # One module may hold values from the next, so all of a folder's are imported again.
        if (
            any(loader.is_outdated() for loader in loaders.values())
            if other == folder
            else any(_beside(folder, top) for top in tops)
        ):
            for name in [name for name in sys.modules if name.partition(".")[0] in tops]:
                del sys.modules[name]
            loaders.clear()
    importlib.invalidate_caches()


def neighbours_of(file: Path) -> dict[str, Path]:
    """What a plug-in's file imports from its folder, also through those files or in a function."""
    found: dict[str, Path] = {}
    waiting = [file]
    while waiting:
        for name in _imports_of(waiting.pop()) - {*found, *_OWN_PACKAGES, *sys.stdlib_module_names}:
            if place := _beside(file.parent, name):
                found[name] = place
                waiting += _sources(place)
    return found


def _imports_of(file: Path) -> set[str]:
    names = set()
    with contextlib.suppress(OSError, SyntaxError, ValueError):  # which its import will report
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(str(node.module))
    return {name.partition(".")[0] for name in names}


def check_not_hidden(file: Path) -> None:
    """The caller's own modules come first, but a daemon would import the plug-in's."""
    for name, place in neighbours_of(file).items():
        module = sys.modules.get(name)
        spec = module.__spec__ if module else importlib.util.find_spec(name)
        other = Path(spec.origin).resolve() if spec and spec.origin else place
        if not (other.is_relative_to(place.resolve()) or other == place or is_installed(other)):
            raise InputError(f"{file} would import {other} in place of {place}; rename one of them")


def check_no_clash(files: Sequence[Path]) -> None:
    """The plug-ins of one run share a process, which has one module of each name."""
    folders = {file.parent for file in files}
    for file in files if len(folders) > 1 else ():
        for name, place in neighbours_of(file).items():
            for folder in folders - {file.parent}:
                if other := _beside(folder, name):
                    raise InputError(
                        f"the plug-ins of one run cannot have both {place} and {other}, since "
                        f"{file.name} imports {name}; rename one of them"
                    )
