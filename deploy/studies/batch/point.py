"""One run of a study, in a worker: a job's bytes in, a line of JSON out."""

import sys
import time
from collections.abc import Sequence

import msgspec

from basestation.job import Job
from basestation.station import Station
from deploy.launch import watchdog
from deploy.launch.in_process import run_in_process
from deploy.results.output import divert_stdout, exit_now, results
from deploy.results.record.recorder import Recorder
from deploy.scenario.plugins import load_plugin
from protocol.errors import InputError, RunError


def run_point(job_bytes: bytes, plugins: Sequence[str] = ()) -> str:
    """The run's summary, or `{"failure": ...}` alone if it could not start."""
    try:
        for spec in plugins:
            load_plugin(spec)
        job = msgspec.msgpack.decode(job_bytes, type=Job)
        recorder = Recorder(None, job.scenario)
        station = Station(job, "study", "null", recorder, time.monotonic())
        run_in_process(station)
        result = recorder.finish(station, time.monotonic())
    except (InputError, RunError) as error:
        result = {"failure": str(error)}
    return msgspec.json.encode(result).decode()


if __name__ == "__main__":
    request = watchdog.read_request()
    watchdog.start()
    divert_stdout()
    print(run_point(request, sys.argv[1:]), file=results())
    exit_now(0)
