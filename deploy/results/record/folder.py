"""A run's folder: claiming a new one, and opening an old one."""

import contextlib
import json
import os
import platform
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from basestation.summary import Summary
from deploy.scenario.file import read_scenario, to_toml
from deploy.scenario.quantizer import with_states_kept
from deploy.scenario.trace_files import portable
from protocol.errors import InputError
from protocol.messages import PROTOCOL_VERSION
from protocol.scenario import Scenario
from protocol.transport import LIBZMQ_VERSION

RECORD_FORMAT = 1
_LIBRARIES = ("slotbid", "numpy", "pyzmq", "msgpack", "scipy")


def new_run_id() -> str:
    return f"{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}"


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None
    if not os.access(path, os.W_OK):
        raise InputError(f"cannot write to {path}; give --out a folder that you can write to")


def stored_scenario(setup: Scenario, folder: Path) -> bytes:
    """The record's scenario.toml, which keeps its states and finds its traces after a move."""
    return to_toml(portable(with_states_kept(setup), folder)).encode()


@contextlib.contextmanager
def claimed_folder(
    path: Path, run: str, setup: Scenario, about: dict[str, object]
) -> Iterator[None]:
    """Start a record in a new or empty folder.

    If the run never begins, the folder is left as it was, so that the command can be tried again.
    """
    is_new = not os.path.lexists(path)
    make_folder(path)
    try:
        _start_record(path, run, setup, about)
        yield
    finally:
        with contextlib.suppress(OSError):
            if is_record_of(path, run) and not (path / "events.jsonl").exists():
                (path / "scenario.toml").unlink(missing_ok=True)
                (path / "run.json").unlink()
            if is_new:
                path.rmdir()  # which fails unless it is empty


def is_record_of(path: Path, run: str) -> bool:
    """A user may remove a run's folder, and another run may then take its name."""
    try:
        return f'"run": "{run}"'.encode() in (path / "run.json").read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return False


def _start_record(path: Path, run: str, setup: Scenario, about: dict[str, object]) -> None:
    taken = InputError(f"{path} is not empty, and no run overwrites another; choose another --out")
    header = {
        "format": RECORD_FORMAT,
        "run": run,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {name: metadata.version(name) for name in _LIBRARIES}
        | {"libzmq": LIBZMQ_VERSION, "python": platform.python_version()},
        "protocol": PROTOCOL_VERSION,
        "platform": platform.platform(),
        **about,
    }
    try:
        if any(path.iterdir()):
            raise taken
        # Of two runs that race for one folder, only one can create this file.
        (path / "run.json").touch(exist_ok=False)
        try:
            (path / "run.json").write_text(json.dumps(header, indent=2) + "\n", encoding="utf-8")
        except OSError:
            (path / "run.json").unlink()
            raise
        (path / "scenario.toml").write_bytes(stored_scenario(setup, path))
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write to {path}: {error.strerror}; give --out another folder")


@dataclass(frozen=True)
class RunRecord:
    path: Path
    header: dict[str, Any]
    scenario: Scenario
    summary: Summary
    # What the UEs sent at the end. A run that was killed has none.
    learnt: dict[str, Any] | None


def open_record(path: Path) -> RunRecord:
    if not (path / "run.json").is_file():
        raise InputError(f"{path} holds no run.json; name a folder that `slotbid run` wrote")
    header = _read_json(path / "run.json")
    if header.get("format") != RECORD_FORMAT:
        raise InputError(f"{path} has record format {header.get('format')!r}; upgrade slotbid")
    summary, learnt = _read_json(path / "summary.json"), path / "learnt.json"
    if summary.get("run", header.get("run")) != header.get("run"):
        raise InputError(f"{path} holds files of two runs; run the folder's scenario.toml again")
    return RunRecord(
        path,
        header,
        read_scenario(path / "scenario.toml")[0],
        summary,
        _read_json(learnt) if learnt.exists() else None,
    )


def _read_json(path: Path) -> dict[str, Any]:
    try:
        table = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name a whole run record") from None
    except ValueError:
        table = None
    if not isinstance(table, dict):
        raise InputError(f"{path} is damaged; run the folder's scenario.toml again")
    return table
