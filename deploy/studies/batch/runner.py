"""Runs many configs, with progress, and keeps each result so that an interrupted study resumes."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec

from deploy.results.diagnosis.result import Result
from deploy.results.own_files import not_ours
from deploy.results.record.folder import make_folder
from deploy.scenario.config import Config
from deploy.scenario.plugins import load_plugin
from deploy.scenario.prepare import prepare
from deploy.studies.batch.cluster import run_on_dask
from deploy.studies.batch.fingerprint import fingerprint
from deploy.studies.batch.point import encode_point, failed
from deploy.studies.batch.workers import Task, local_cores, run_locally
from protocol.errors import InputError
from protocol.text import printable

_PROGRESS_S = 5.0
_START = b'\n{"summary":{"format":'


class _Stored(Result, frozen=True, kw_only=True):
    key: str


@dataclass(frozen=True)
class Batch:
    """Finished runs are appended to `runs.jsonl` in `folder`, each under a hash of all that shapes
    it. A run whose hash is there is not made again. A failed one is."""

    folder: Path
    jobs: int | None = None
    scheduler: str | None = None

    def run(self, configs: Sequence[Config], title: str = "") -> list[Result]:
        """A result for each config. The summary of one that could not start is only `failure`."""
        make_folder(self.folder)
        if self.scheduler and any(config.plugins for config in configs):
            raise InputError("a plugin file stays on this host; install it on the Dask workers")
        results = self._stored()
        keys: list[str] = []
        progress = _Progress(len(configs), title)

        def tasks() -> Iterator[Task]:
            started = set()
            for config in configs:
                try:
                    for spec in config.plugins:  # another config may have a class of the same name
                        load_plugin(spec)
                    job, notes = prepare(config)
                    keys.append(key := fingerprint(job, notes, config.plugins))
                except InputError as error:
                    keys.append(key := str(error))
                    results[key] = failed(key)
                if key in results or key in started:
                    progress.skip()
                else:
                    started.add(key)
                    yield key, encode_point(job, notes), config.plugins

        def done(key: str, result: Result) -> None:
            results[key] = result
            if not result.summary["failure"]:
                with (self.folder / "runs.jsonl").open("ab") as file:
                    # The line break first seals off a line that a kill cut short.
                    file.write(
                        b"\n" + msgspec.json.encode(_Stored(result.summary, result.notes, key=key))
                    )
            progress.advance(result.summary["failure"])

        try:
            if self.scheduler:
                run_on_dask(tasks(), self.scheduler, done)
            else:
                run_locally(tasks(), self.jobs or local_cores(), done)
        except KeyboardInterrupt:
            print("\nFinished runs are kept. The same command resumes.", file=sys.stderr)
            raise
        progress.finish()
        return [results[key] for key in keys]

    def _stored(self) -> dict[str, Result]:
        """Refuses a file of that name which is the user's."""
        results: dict[str, Result] = {}
        path = self.folder / "runs.jsonl"
        if not os.path.lexists(path):
            return results
        if path.is_symlink() or not path.is_file():
            raise not_ours(path, "slotbid")
        with path.open("rb") as file:
            if not _START.startswith(file.read(len(_START))):
                raise not_ours(path, "slotbid")
            file.seek(0)
            for line in file:
                with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
                    stored = msgspec.json.decode(line, type=_Stored)
                    results[stored.key] = stored
        return results


class _Progress:
    def __init__(self, total: int, title: str) -> None:
        self._title = title and f"{title}: "
        self._total, self._made, self._skipped = total, 0, 0
        self._started = self._said_at = time.monotonic()
        self._end = "\r" if sys.stderr.isatty() else "\n"

    def skip(self) -> None:
        self._skipped += 1

    def advance(self, failure: str | None) -> None:
        self._made += 1
        if failure:
            print(f"a run failed: {printable(failure)}", file=sys.stderr)
        now, done = time.monotonic(), self._made + self._skipped
        if self._end == "\r" or now - self._said_at > _PROGRESS_S:
            self._said_at = now
            left_min = (now - self._started) / self._made * (self._total - done) / 60
            line = f"{self._title}{done} of {self._total} runs, about {left_min:.1f} min left"
            print(f"{line:79}" if self._end == "\r" else line, end=self._end, file=sys.stderr)

    def finish(self) -> None:
        line = f"{self._title}{self._made} runs made, {self._skipped} not needed again"
        print(f"{line:79}" if self._end == "\r" else line, file=sys.stderr)
