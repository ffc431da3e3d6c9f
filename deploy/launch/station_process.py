"""The base-station process that `run` and `bs` start.

It reads its request from standard input, and answers in lines of JSON on standard output. Further
input asks it to stop.
"""

import contextlib
import gc
import math
import signal
import threading
import time
from pathlib import Path

import msgspec

from basestation.daemon import serve
from basestation.job import Job
from basestation.station import Station
from basestation.watchers.service import Watchers
from deploy.launch import watchdog
from deploy.launch.awake import keep_awake
from deploy.results.output import divert_stdout, exit_now, results
from deploy.results.record.recorder import Recorder
from deploy.results.terminal.result import describe_result
from deploy.scenario.live_change import plan_change
from deploy.scenario.plugins import load_plugin
from protocol.accounting import security_of
from protocol.errors import InputError, RunError
from protocol.keys import Credentials, local_address
from protocol.own_cells import OwnCell, folder_path, listed
from protocol.record import Record
from protocol.snapshot import Event
from protocol.transport import Router
from protocol.tun import Tun, TunDevice

# A run that is told to stop goes on for up to this long while packets of live UEs still wait.
DRAIN_S = 5.0


class StationRequest(Record, frozen=True, kw_only=True):
    job: Job
    run: str
    folder: str | None = None
    slot_log: bool = False
    bind: str = "tcp://127.0.0.1:*"
    credentials: Credentials | None = None
    # What the user's own processes find in the list of cells, and present.
    listed_credentials: Credentials | None = None
    plugins: tuple[str, ...] = ()
    keep_awake: bool = False
    tun: TunDevice | None = None
    token: bytes = b""  # of the launcher's own dashboard

    def watchers(self, station: Station) -> Watchers:
        return Watchers(station, plan_change, self.token)

    @property
    def record(self) -> Path | None:
        return Path(self.folder) if self.folder else None

    def recorder(self, kind: type[Recorder] = Recorder) -> Recorder:
        return kind(self.job.scenario, self.record, self.slot_log, self.run)


def _list_cell(request: StationRequest, address: str, stack: contextlib.ExitStack) -> None:
    """A launcher hands its own UEs the secret. Those that the user starts must find it."""
    job, credentials = request.job, request.listed_credentials
    cell = OwnCell(name=job.name, address=local_address(address), has_control=job.has_control)
    is_listed = stack.enter_context(listed(cell, credentials))
    if credentials and job.processes is None and not is_listed:
        raise InputError(
            f"cannot keep the cell's secret in {folder_path()}, which must be a folder that only "
            "you can read; set XDG_RUNTIME_DIR to a folder of your own, or give --keys"
        )


def main(stack: contextlib.ExitStack) -> None:
    request = msgspec.msgpack.decode(watchdog.read_request(), type=StationRequest)
    if request.keep_awake:
        keep_awake()
    stop = threading.Event()
    watchdog.start(stop.set)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    divert_stdout()
    answers = results().buffer

    def answer(**fields: object) -> None:
        answers.write(msgspec.json.encode(fields) + b"\n")
        answers.flush()

    class AnnouncingRecorder(Recorder):
        def event(self, event: Event) -> None:
            super().event(event)
            if event.kind == "running":
                answer(running=True)
            elif event.kind == "warning":
                answer(warning=event.text)

    try:
        for spec in request.plugins:
            load_plugin(spec)
        recorder = request.recorder(AnnouncingRecorder)
        security = security_of(request.credentials)
        port = None if request.tun is None else Tun(request.tun)
        station = Station(request.job, request.run, security, recorder, time.monotonic(), port)
        timing = request.job.scenario.cell.report_timing
        processes = request.job.processes or request.job.scenario.ues
        router = Router(request.bind, request.credentials, timing.max_unanswered, processes)
        _list_cell(request, router.address, stack)
    except (InputError, RunError) as error:
        answer(error=str(error), bad_input=isinstance(error, InputError))
        return
    recorder.begin(station, time.monotonic())
    answer(address=router.address)
    stop_by, heard_by_slot = math.inf, 0

    def should_stop() -> bool:
        nonlocal stop_by, heard_by_slot
        if not stop.is_set():
            return recorder.failure is not None
        slots = station.statistics.slots
        if not (station.gateway and slots):
            return True
        if stop_by == math.inf:
            # The last packets may still be in a UE's device, which it reads once in a period.
            stop_by, heard_by_slot = time.monotonic() + DRAIN_S, slots + 2 * sum(timing)
        is_drained = slots >= heard_by_slot and not station.gateway.packets_waiting
        return is_drained or time.monotonic() > stop_by

    gc.freeze()  # a collection that went through all the imports would stall many slots
    watchers = request.watchers(station)
    serve(station, router, watchers, should_stop)
    if station.gateway:
        station.gateway.finish()
    result = recorder.finish(station, time.monotonic())
    router.send(watchers.announce(describe_result(result.summary, request.record)))
    answer(summary=result.summary, notes=result.notes)
    router.close()


if __name__ == "__main__":
    with contextlib.ExitStack() as exit_stack:
        main(exit_stack)
    exit_now(0)
