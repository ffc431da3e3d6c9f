"""One run of a study, in a worker: a job's bytes in, a line of JSON out."""

import sys
import time
from collections.abc import Sequence

import msgspec

from basestation.job import Job
from basestation.station import Station
from deploy.launch import watchdog
from deploy.launch.in_process import run_in_process
from deploy.results.diagnosis.result import Result
from deploy.results.output import divert_stdout, exit_now, results
from deploy.results.record.recorder import Recorder
from deploy.scenario.notes import ScenarioNote
from deploy.scenario.plugins import load_plugin
from protocol.errors import InputError, RunError


def encode_point(job: Job, notes: Sequence[ScenarioNote]) -> bytes:
    return msgspec.msgpack.encode((job, notes))


def run_point(point: bytes, plugins: Sequence[str] = ()) -> str:
    """The run's result, which `decode_result` reads."""
    try:
        for spec in plugins:
            load_plugin(spec)
        job, notes = msgspec.msgpack.decode(point, type=tuple[Job, list[ScenarioNote]])
        recorder = Recorder(None, job.scenario, notes)
        station = Station(job, "study", "null", recorder, time.monotonic())
        run_in_process(station)
        result = recorder.finish(station, time.monotonic())
    except (InputError, RunError) as error:
        result = failed(str(error))
    return msgspec.json.encode(result).decode()


def decode_result(line: str | bytes) -> Result:
    return msgspec.json.decode(line, type=Result)


def failed(reason: str) -> Result:
    """The result of a run that could not start, or whose process died."""
    return Result({"failure": reason})


if __name__ == "__main__":
    request = watchdog.read_request()
    watchdog.start()
    divert_stdout()
    print(run_point(request, sys.argv[1:]), file=results())
    exit_now(0)
