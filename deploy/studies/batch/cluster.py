"""Makes the runs of a study on a Dask cluster.

Dask pickles what it sends, both ways: workers run what this client submits, and this client
unpickles what they answer. So the cluster must be one that the user trusts.
"""

import contextlib
import logging
import platform
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

from deploy.studies.batch.fingerprint import own_code
from deploy.studies.batch.point import decode_result, failed
from deploy.studies.batch.workers import OnResult, Task
from protocol.errors import InputError, RunError
from protocol.text import printable

_TIMEOUT_S = 15


def _remote_calls() -> tuple[Callable[[], str], Callable[[bytes], str]]:
    """Nested functions travel as code. A worker that cannot import one by name shuts down."""

    def code_there() -> str:
        try:
            from deploy.studies.batch.fingerprint import own_code as code
        except Exception:
            return ""
        return code().hex()

    def run_there(job: bytes) -> str:
        from deploy.studies.batch.point import run_point

        return run_point(job)

    return code_there, run_there


def run_on_dask(tasks: Iterator[Task], address: str, done: OnResult) -> None:
    if ":" not in address:
        raise InputError(
            f"--scheduler takes a Dask address such as tcp://host:8786, not {address!r}; "
            "to choose what `compare` runs, give --schedulers"
        )
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install slotbid with its `dask` extra") from None
    dask: Any = distributed
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)  # they log tracebacks
    try:
        client = dask.Client(address, timeout=_TIMEOUT_S)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address}; give the address that it printed"
        ) from None
    try:
        _Cluster(dask, client, address).run(tasks, done)
    except (InputError, RunError):
        raise
    except (Exception, CancelledError) as error:  # Dask has no one error for a lost scheduler
        if isinstance(error, OSError) and error.filename:
            raise
        raise RunError(
            f"the Dask scheduler at {address} stopped answering. Finished runs are kept; "
            "start it again, and the same command resumes"
        ) from None
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=2)


class _Cluster:
    def __init__(self, dask: Any, client: Any, address: str) -> None:
        self._dask, self._client, self._address = dask, client, address
        self._code_there, self._run_there = _remote_calls()
        self._is_fit: dict[str, bool] = {}

    def run(self, tasks: Iterator[Task], done: OnResult) -> None:
        running: dict[Any, str] = {}
        while True:
            threads = self._fit_workers()
            for key, job, _ in islice(tasks, max(2 * sum(threads.values()) - len(running), 0)):
                future = self._client.submit(self._run_there, job, pure=False, workers=[*threads])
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
                    done(running.pop(future), failed("it failed on its worker"))
                else:
                    done(running.pop(future), decode_result(future.result(_TIMEOUT_S)))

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
        if new := [worker for worker in threads if worker not in self._is_fit]:
            for worker, trouble in self._troubles(new).items():
                self._is_fit[worker] = not trouble
                if trouble:
                    print(printable(f"left out the worker {worker}: {trouble}"), file=sys.stderr)
        if not (
            fit := {worker: count for worker, count in threads.items() if self._is_fit[worker]}
        ):
            raise InputError(
                "no Dask worker has this Python and this slotbid; install both on them"
            )
        return fit

    def _troubles(self, workers: list[str]) -> dict[str, str | None]:
        """Python's version is asked first, since another cannot run the code that is sent next."""
        own = platform.python_version_tuple()[:2]
        versions = self._client.run(
            platform.python_version_tuple, workers=workers, on_error="ignore"
        )
        alike = [worker for worker in versions if tuple(versions[worker][:2]) == own]
        codes = (
            self._client.run(self._code_there, workers=alike, on_error="ignore") if alike else {}
        )

        def trouble(worker: str) -> str | None:
            if worker in versions and worker not in alike:
                theirs = versions[worker][:2]
                return f"it runs Python {'.'.join(theirs)}, and this host {'.'.join(own)}"
            if worker not in codes:
                return "it does not answer"
            return None if codes[worker] == own_code().hex() else "it lacks this slotbid"

        return {worker: trouble(worker) for worker in workers}

    def _check_not_stranded(self, running: dict[Any, str]) -> None:
        """A run waits for the workers that it was given to, even if they have all gone."""
        if not any(future.done() for future in running) and not any(
            self._call(self._client.scheduler.processing).values()
        ):
            raise RunError(
                "the Dask workers that had the remaining runs have gone. Finished runs are kept, "
                "and the same command resumes"
            )
