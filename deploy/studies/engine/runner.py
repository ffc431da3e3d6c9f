"""Makes many runs, and keeps each result, so that none is made twice and a study resumes."""

import contextlib
import os
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from deploy.results.output import say
from deploy.results.own_files import not_ours
from deploy.results.whole_files import append_whole
from deploy.scenario.config import Config
from deploy.scenario.plugins import load_plugin, offer_class, spec_of
from deploy.scenario.prepare import prepare
from deploy.studies.engine.fingerprint import fingerprint, has_plugin
from deploy.studies.engine.task import Answer, Failure, Outcome, Task, read_answer
from deploy.studies.engine.workers import Tasks, Workers
from protocol.errors import InputError

_PROGRESS_S = 5.0
_START = b'{"summary":{"format":'


class Request(NamedTuple):
    config: Config
    settings: Mapping[str, object] = {}  # on top of the config
    power_to_beat_w: float | None = None  # as in a `Task`

    def task(self) -> Task:
        config = self.config.set(self.settings)
        classes = {spec_of(kind): kind for kind in config.classes}
        for spec in config.plugins:  # another config may have a class of the same name
            if spec in classes:
                offer_class(classes[spec])
            else:
                load_plugin(spec)
        return Task(prepare(config), config.plugins, self.power_to_beat_w)


class Runner:
    """Each run is kept under a hash of all that shapes it. With a `folder`, those that did not fail
    are also appended to its `runs.jsonl`.

    No hash can cover all that a plug-in reads. So its stored runs are used only on request, and
    then only those of the last attempt. Runs are kept apart by their `setup`, which is whatever
    else shapes the results of these workers.
    """

    def __init__(
        self,
        workers: Workers,
        folder: Path | None = None,
        resume_plugins: bool = False,
        setup: str = "",
    ) -> None:
        self._workers, self._file = workers, folder and folder / "runs.jsonl"
        self._setup = setup
        self._outcomes: dict[str, Outcome] = {}
        self._plugin_keys: set[str] = set()
        stored = _stored(self._file) if self._file else []
        attempts = [answer.attempt for answer in stored if answer.attempt and resume_plugins]
        self._attempt = attempts[-1] if attempts else os.urandom(6).hex()
        for answer in stored:
            if answer.attempt in ("", self._attempt):
                with contextlib.suppress(msgspec.ValidationError):  # another release wrote it
                    self._outcomes[answer.key] = answer.outcome()

    def run(self, requests: Sequence[Request], title: str | None = "") -> list[Outcome]:
        """With no `title`, it shows no progress."""
        keys: list[str] = []
        progress = _Progress(len(requests), title)

        def tasks() -> Tasks:
            started = set()
            for request in requests:
                try:
                    keys.append(key := fingerprint(task := request.task(), self._setup))
                    if has_plugin(task):
                        self._plugin_keys.add(key)
                except InputError as error:
                    keys.append(key := str(error))
                    self._outcomes[key] = Failure(key)
                if key in self._outcomes or key in started:
                    progress.skip()
                else:
                    started.add(key)
                    yield key, task

        def done(key: str, answer: Answer) -> None:
            self._outcomes[key] = answer.outcome()
            if self._file and not answer.failure:
                attempt = self._attempt if key in self._plugin_keys else ""
                _append(self._file, replace(answer, key=key, attempt=attempt))
            progress.advance(answer.failure)

        try:
            self._workers.run(tasks(), done)
        except KeyboardInterrupt:
            if self._file:
                option = " with --resume-plugins" if self._plugin_keys else ""
                print(
                    f"\nFinished runs are kept. The same command resumes{option}.", file=sys.stderr
                )
            raise
        progress.finish()
        return [self._outcomes[key] for key in keys]


def _append(path: Path, answer: Answer) -> None:
    with path.open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        is_cut_short = file.read(1) not in (b"", b"\n")  # by a kill
    append_whole(path, b"\n" * is_cut_short + msgspec.json.encode(answer) + b"\n")


def _stored(path: Path) -> list[Answer]:
    """Refuses a file of that name which is the user's."""
    answers: list[Answer] = []
    if not os.path.lexists(path):
        return answers
    if path.is_symlink() or not path.is_file():
        raise not_ours(path, "slotbid")
    with path.open("rb") as file:
        # An earlier release began the file with an empty line.
        if not _START.startswith(file.read(len(_START)).removeprefix(b"\n")):
            raise not_ours(path, "slotbid")
        file.seek(0)
        for line in file:
            with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError):
                answers.append(read_answer(line))
    return answers


class _Progress:
    def __init__(self, total: int, title: str | None) -> None:
        self._title, self._total, self._made, self._skipped = title, total, 0, 0
        self._started = self._said_at = time.monotonic()

    def skip(self) -> None:
        self._skipped += 1

    def advance(self, failure: str | None) -> None:
        self._made += 1
        if failure and self._title is not None:
            say(f"a run failed: {failure}")
        now, done = time.monotonic(), self._made + self._skipped
        if sys.stderr.isatty() or now - self._said_at > _PROGRESS_S:
            self._said_at = now
            left_min = (now - self._started) / self._made * (self._total - done) / 60
            self._show(f"{done} of {self._total} runs, about {left_min:.1f} min left", "\r")

    def finish(self) -> None:
        self._show(f"{self._made} runs made, {self._skipped} not needed again", "\n")

    def _show(self, text: str, end: str) -> None:
        if self._title is not None:
            line = f"{self._title}: {text}" if self._title else text
            sys.stderr.write(f"{line:79}{end}" if sys.stderr.isatty() else f"{line}\n")
