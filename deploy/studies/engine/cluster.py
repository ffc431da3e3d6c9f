"""Makes the runs of a study on a Dask cluster.

Dask pickles what it sends, both ways: workers run what this client submits, and this client
unpickles what they answer. So the cluster must be one that the user trusts.
"""

import contextlib
import importlib
import logging
import platform
from collections.abc import Callable
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

import msgspec

from deploy.results.output import say
from deploy.studies.engine.fingerprint import own_code
from deploy.studies.engine.task import Answer, read_answer
from deploy.studies.engine.workers import OnAnswer, Tasks
from protocol.errors import InputError, RunError

_TIMEOUT_S = 15


def _remote_calls() -> tuple[Callable[[], str], Callable[[bytes], bytes]]:
    """Nested functions travel as code. A worker that cannot import one by name shuts down."""

    def code_there() -> str:
        try:
            from deploy.studies.engine.fingerprint import own_code as code
        except Exception:
            return ""
        return code().hex()

    def run_there(task: bytes) -> bytes:
        from deploy.studies.engine.task import run_task

        return run_task(task)

    return code_there, run_there


class Cluster:
    """Connects when it is made, and stays connected until it is closed."""

    def __init__(self, address: str) -> None:
        if ":" not in address:
            raise InputError(
                f"--scheduler takes a Dask address such as tcp://host:8786, not {address!r}; "
                "to choose what `compare` runs, give --schedulers"
            )
        logging.disable()  # Dask logs tracebacks
        try:
            self._dask: Any = importlib.import_module("distributed")
            self._client = self._dask.Client(address, timeout=_TIMEOUT_S)
        except ImportError:
            raise InputError("--scheduler needs Dask; install slotbid's `dask` extra") from None
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {address}; give the address that it printed"
            ) from None
        self._address = address
        self._code_there, self._run_there = _remote_calls()
        self._is_fit: dict[str, bool] = {}

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.close(timeout=2)

    def run(self, tasks: Tasks, done: OnAnswer) -> None:
        try:
            self._run(tasks, done)
        except (Exception, CancelledError) as error:  # Dask has no one error for a lost scheduler
            if isinstance(error, InputError | RunError) or getattr(error, "filename", None):
                raise
            raise RunError(
                f"the Dask scheduler at {self._address} stopped answering. Finished runs are "
                "kept; start it again, and the same command resumes"
            ) from None

    def _run(self, tasks: Tasks, done: OnAnswer) -> None:
        running: dict[Any, str] = {}
        while True:
            threads = self._fit_workers()
            for key, task in islice(tasks, max(2 * sum(threads.values()) - len(running), 0)):
                if task.plugins:
                    raise InputError("a plugin file stays on this host; install it on the workers")
                data = msgspec.msgpack.encode(task)
                future = self._client.submit(self._run_there, data, pure=False, workers=[*threads])
                running[future] = key
            if not running:
                return
            try:
                finished, _ = self._dask.wait(list(running), _TIMEOUT_S, "FIRST_COMPLETED")
            except TimeoutError:
                self._check_not_stranded(running)
                continue
            for future in finished:
                if future.status == "error":
                    done(running.pop(future), Answer(failure="it failed on its worker"))
                else:
                    done(running.pop(future), read_answer(future.result(_TIMEOUT_S)))

    def _call(self, coroutine: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Ask the scheduler, and never wait for it without a limit."""
        return self._client.sync(coroutine, *arguments, callback_timeout=2 * _TIMEOUT_S, **options)

    def _fit_workers(self) -> dict[str, int]:
        """The threads of each worker that has this slotbid. The others are left alone."""
        client = self._client
        if not (threads := self._call(client.scheduler.ncores)):
            with contextlib.suppress(TimeoutError):
                client.wait_for_workers(1, timeout=_TIMEOUT_S)
            if not (threads := self._call(client.scheduler.ncores)):
                raise RunError(f"{self._address} has no workers; start one, and run this again")
        for worker in threads.keys() - self._is_fit.keys():
            if trouble := self._trouble_of(worker):
                say(f"left out the worker {worker}: {trouble}")
            self._is_fit[worker] = not trouble
        if fit := {worker: count for worker, count in threads.items() if self._is_fit[worker]}:
            return fit
        raise InputError("no Dask worker has this Python and this slotbid; install both on them")

    def _trouble_of(self, worker: str) -> str | None:
        """Python's version is asked first, since another cannot run the code that is sent next."""

        def ask(question: Callable[[], object]) -> Any:
            return self._client.run(question, workers=[worker], on_error="ignore").get(worker)

        own = platform.python_version_tuple()[:2]
        if not (version := ask(platform.python_version_tuple)):
            return "it does not answer"
        if tuple(version[:2]) != own:
            return f"it runs Python {'.'.join(version[:2])}, and this host {'.'.join(own)}"
        return None if ask(self._code_there) == own_code().hex() else "it lacks this slotbid"

    def _check_not_stranded(self, running: dict[Any, str]) -> None:
        """A run waits for the workers that it was given to, even if they have all gone."""
        if not any(future.done() for future in running) and not any(
            self._call(self._client.scheduler.processing).values()
        ):
            raise RunError(
                "the Dask workers that had the remaining runs have gone. Finished runs are kept, "
                "and the same command resumes"
            )
