"""Hands the classes of a script or a notebook to the daemons that it starts on this host.

A daemon that ran the script again would repeat its side effects, and miss the values that it has
set since. So each class is pickled with what it uses, into a folder that only this user can read.
"""

import contextlib
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from deploy.launch.by_value import pickled
from deploy.scenario.config import Config
from deploy.scenario.plugins import in_running_script, spec_of
from protocol.errors import InputError

_LOADER = """\
import pathlib, pickle, sys
sys.path += {path!r}
globals()[{name!r}] = pickle.loads(pathlib.Path(__file__).with_suffix(".pickle").read_bytes())
"""


@contextlib.contextmanager
def saved_classes(configs: Iterable[Config]) -> Iterator[dict[str, str]]:
    """For each plug-in that another process cannot load by its name, a copy as FILE.py:CLASS."""
    own: dict[str, type] = {}
    for config in configs:
        own |= {spec: kind for spec in config.plugins if (kind := in_running_script(spec))}
        for kind in config.classes:
            if own.setdefault(spec_of(kind), kind) is not kind:
                raise InputError(f"two plugins have the class name {kind.__name__}; rename one")
    if not own:
        yield {}
        return
    with tempfile.TemporaryDirectory(prefix="slotbid-") as folder:
        yield {
            spec: _save(kind, Path(folder, f"own_{number}.py"))
            for number, (spec, kind) in enumerate(own.items())
        }


def _save(kind: type, loader: Path) -> str:
    try:
        loader.with_suffix(".pickle").write_bytes(pickled(kind))
    except Exception as error:  # an object may raise anything when it is pickled
        raise InputError(
            f"{kind.__name__} uses something that cannot be copied to other processes "
            f"({error!s:.100}); move the class to a file of its own and give "
            f"'FILE.py:{kind.__name__}', which each process loads afresh, or call `run` without "
            "`processes`"
        ) from None
    path = [str(Path(folder).absolute()) for folder in sys.path]
    loader.write_text(_LOADER.format(path=path, name=kind.__name__), encoding="utf-8")
    return f"{loader}:{kind.__name__}"
