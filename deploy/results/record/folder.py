"""A run's folder: claiming a new one, and opening an old one."""

import json
import os
import platform
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from basestation.summary import Summary
from deploy.scenario.file import read_scenario, to_toml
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


def claim_folder(path: Path, run: str, setup: Scenario, about: dict[str, object]) -> None:
    """Start a record in a new or empty folder."""
    taken = InputError(f"{path} is not empty, and no run overwrites another; choose another --out")
    make_folder(path)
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
        with (path / "run.json").open("x", encoding="utf-8") as file:
            file.write(json.dumps(header, indent=2) + "\n")
        (path / "scenario.toml").write_text(to_toml(setup), encoding="utf-8")
    except FileExistsError:
        raise taken from None
    except OSError as error:
        release_folder(path)
        raise _unwritable(path, error) from None


def release_folder(path: Path) -> None:
    """Empty a claimed folder if its run never began, so that the same command can be retried."""
    if not (path / "events.jsonl").exists():
        try:
            for name in ("run.json", "scenario.toml"):
                (path / name).unlink(missing_ok=True)
            path.rmdir()
        except OSError:
            pass  # such as a mount point, which is as good empty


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
    learnt = path / "learnt.json"
    return RunRecord(
        path,
        header,
        read_scenario(path / "scenario.toml")[0],
        _read_json(path / "summary.json"),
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
