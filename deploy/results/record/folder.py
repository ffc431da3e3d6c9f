"""A run's folder: claiming a new one, and opening an old one."""

import contextlib
import csv
import json
import os
import platform
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import TextIO

import msgspec
from msgspec import UNSET, Struct, UnsetType

from deploy.migration import migrated_header, migrated_summary
from deploy.scenario.checking import check_nested
from deploy.scenario.file import read_scenario, to_toml
from deploy.scenario.quantizer import with_states_kept
from deploy.scenario.trace_files import portable
from protocol.errors import InputError
from protocol.learning import ValueFunction
from protocol.messages import PROTOCOL_VERSION
from protocol.scenario import Scenario
from protocol.summary import Summary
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
    check_nested(str(path), "--out")  # the result names this folder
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


def holds_records(path: Path) -> bool:
    """The folder is a record, or has one in it."""
    try:
        return (path / "run.json").exists() or any(path.glob("*/run.json"))
    except OSError as error:
        raise _unwritable(path, error) from None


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


class Header(Struct, frozen=True):
    """The keys of run.json that are read again."""

    run: str
    scenario: str
    versions: dict[str, str]
    processes: int | None
    plugins: list[str]


class LearntUe(Struct, frozen=True):
    id: int
    delay_slots: tuple[int, ...]
    bid_steps: tuple[tuple[int, ...], ...]
    value_function: ValueFunction | UnsetType = UNSET


class GroupDelays(Struct, frozen=True):
    name: str
    delay_slots: tuple[int, ...]
    packets: tuple[int, ...]  # with each of those delays


class Learnt(Struct, frozen=True):
    """What the UEs sent at the end. A run that was killed has none."""

    quantiles: tuple[float, ...] = ()
    ues: tuple[LearntUe, ...] = ()
    groups: tuple[GroupDelays, ...] = ()  # those whose UEs sent their whole distributions


@dataclass(frozen=True)
class RunRecord:
    path: Path
    header: Header
    scenario: Scenario
    summary: Summary
    learnt: Learnt


def open_record(path: Path) -> RunRecord:
    if not (path / "run.json").is_file():
        raise InputError(f"{path} holds no run.json; name a folder that `slotbid run` wrote")
    with reading(path / "run.json") as file:
        table = json.load(file)
        if table["format"] != RECORD_FORMAT:
            raise InputError(f"{path} has record format {table['format']!r}; upgrade slotbid")
        setup = read_scenario(path / "scenario.toml")[0]
        header = msgspec.convert(migrated_header(table, setup.ues), Header)
    with reading(path / "summary.json") as file:
        summary = Summary.from_dict(migrated_summary(json.load(file)))
    if (summary.run, len(summary.ues)) != (header.run, setup.ues):
        raise InputError(f"{path} holds files of two runs; run the folder's scenario.toml again")
    learnt = Learnt()
    if (path / "learnt.json").exists():
        with reading(path / "learnt.json") as file:
            learnt = msgspec.json.decode(file.read(), type=Learnt)
    return RunRecord(path, header, setup, summary, learnt)


@contextlib.contextmanager
def reading(path: Path) -> Iterator[TextIO]:
    """Opens a record's file. Whatever is wrong with its content becomes one message."""
    try:
        with path.open(encoding="utf-8", newline="") as file:
            yield file
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name a whole run record") from None
    except (AttributeError, LookupError, TypeError, ValueError, csv.Error, msgspec.DecodeError):
        raise InputError(f"{path} is damaged; run the folder's scenario.toml again") from None
