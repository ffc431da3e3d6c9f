"""Runs one configured cell from start to summary, in whichever layout was asked for."""

import asyncio
import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import msgspec

from basestation.job import Job
from basestation.station import Station
from deploy.launch.daemons import Layout, run_daemons
from deploy.launch.in_process import LocalWatcher, run_in_process
from deploy.launch.limits import allow_files, check_limits, usable_cores
from deploy.launch.own_classes import saved_classes
from deploy.launch.station_process import StationRequest
from deploy.results.dashboard.display import Display
from deploy.results.diagnosis.result import Result
from deploy.results.record.folder import claimed_folder, holds_records, is_record_of, new_run_id
from deploy.scenario.config import Config
from deploy.scenario.prepare import prepare
from deploy.scenario.trace_files import stored_name
from protocol.errors import InputError
from protocol.notes import Note
from protocol.scenario import LONGEST_SLOT_MS, SHORTEST_SLOT_MS
from protocol.summary import Summary

# Past this many UEs, a process for each is more than anyone means by leaving --processes out.
_MAX_PROCESSES_UNASKED = 256


@dataclass(frozen=True)
class RunOptions:
    """`out` is the record's folder. Without one, the record gets a new folder under `parent`.

    With `may_restart`, an `out` that already holds a record is the parent of the new one.
    """

    out: Path | None = None
    parent: Path | None = None
    may_restart: bool = False
    slot_log: bool = False
    packet_log: bool = False
    realtime: bool = False
    paced: bool = False
    speed: float | None = None
    keep_awake: bool = False
    has_control: bool = False
    starts_paused: bool = False
    is_open: bool = False
    lost_after_s: float = 3.0
    join_timeout_s: float = 60.0


def default_processes(config: Config, hosts: int) -> int:
    ues = config.scenario.ues
    if ues <= _MAX_PROCESSES_UNASKED * hosts:
        return ues
    processes = min(usable_cores() * hosts, ues)
    shared = "one process" if processes == 1 else f"{processes} processes"
    config.notes.append(Note(f"The {ues} UEs share {shared}; --processes changes that."))
    return processes


def check_run(config: Config, layout: Layout, options: RunOptions) -> None:
    """Refuse a layout or a clock that does not fit the cell."""
    _check_layout(layout, config.scenario.ues)
    _check_clock(options, config.scenario.cell.slot_ms)
    if options.has_control and layout.processes == 0:
        raise InputError("--processes 0 opens no socket for --control; give --processes 1")


def _check_layout(layout: Layout, ues: int) -> None:
    processes, hosts = layout.processes, len(layout.hosts.names) if layout.hosts else 0
    if processes is None:
        allow_files(ues)
    elif not 0 <= processes <= ues:
        raise InputError(f"--processes {processes} does not fit {ues} UEs; give 0 to {ues}")
    elif processes < hosts:
        raise InputError(
            f"{hosts} hosts need {hosts} or more UEs and --processes; name fewer hosts"
        )
    elif processes == 0 and (layout.bind or layout.keys):
        raise InputError("--processes 0 opens no socket; leave out --bind and --keys")
    else:
        check_limits(0 if hosts else processes, processes, 0 if hosts else ues)


def _check_clock(options: RunOptions, slot_ms: float) -> None:
    if options.realtime and options.paced:
        raise InputError(
            "a late slot is given up with --realtime, and run with --paced; choose one"
        )
    if options.speed is None:
        return
    if not (options.realtime or options.paced):
        raise InputError("--speed is that of the wall clock; add --paced or --realtime")
    slowest, fastest = slot_ms / LONGEST_SLOT_MS, slot_ms / SHORTEST_SLOT_MS
    if not slowest <= options.speed <= fastest:
        raise InputError(
            f"--speed cannot be {options.speed:g} with slots of {slot_ms:g} ms; "
            f"give {slowest:g} to {fastest:g}"
        )


def _hosts_by_first_id(layout: Layout, ues: int) -> tuple[tuple[int, str], ...]:
    if not (layout.hosts and layout.processes):
        return ()
    return tuple((ids.start, host) for host, ids, _ in layout.hosts.shares(ues, layout.processes))


def run_cell(
    config: Config,
    layout: Layout,
    options: RunOptions,
    display: Display | None = None,
    stop: threading.Event | None = None,
) -> tuple[Summary, Path | None]:
    """The summary, and the record's folder. A run that failed on its way says so in the summary."""
    check_run(config, layout, options)
    job = prepare(config, layout.tun is not None, options.is_open)
    result, folder = run_job(job, config, layout, options, display, stop)
    return result.summary, folder


def run_job(
    job: Job,
    config: Config,
    layout: Layout,
    options: RunOptions,
    display: Display | None = None,
    stop: threading.Event | None = None,
) -> tuple[Result, Path | None]:
    """The job has been prepared from this config, and has passed `check_run`."""
    stop, display = stop or threading.Event(), display or Display()
    job = msgspec.structs.replace(
        job,
        name=config.name,
        has_control=options.has_control,
        starts_paused=options.starts_paused,
        has_packet_log=options.packet_log,
        realtime=options.realtime,
        paced=options.paced,
        speed=options.speed or 1.0,
        processes=layout.processes,
        hosts=_hosts_by_first_id(layout, config.scenario.ues),
        lost_after_s=options.lost_after_s,
        join_timeout_s=options.join_timeout_s,
    )
    run = new_run_id()
    folder = options.out or (options.parent and options.parent / run)
    if options.may_restart and options.out and holds_records(options.out):
        folder = options.out / run
    if folder:
        display.recording(folder)
    hashes = job.scenario.traces_sha256
    about: dict[str, object] = {
        "scenario": config.name,
        "processes": layout.processes,
        "hosts": layout.hosts.names if layout.hosts else [],
        "open": options.is_open,
        "realtime": options.realtime,
        "paced": options.paced,
        "speed": job.speed,
        "plugins": config.plugins,
        "traces_sha256": {stored_name(file): sha256 for file, sha256 in hashes.items()},
    }
    request = StationRequest(
        job=job,
        run=run,
        folder=str(folder) if folder else None,
        slot_log=options.slot_log,
        keep_awake=options.keep_awake,
        tun=layout.tun,
        token=display.token,
    )
    with claimed_folder(folder, run, job.scenario, about) if folder else contextlib.nullcontext():
        for note in job.notes:
            display.say(note.sentence())
        if layout.processes == 0:
            result = _run_here(request, display, stop)
        else:
            with saved_classes([config]) as copies:
                plugins = tuple(copies.get(spec, spec) for spec in config.plugins)
                request = msgspec.structs.replace(request, plugins=plugins)
                result = _run_apart(request, layout, display, stop)
    return result, folder if folder and is_record_of(folder, run) else None


def _run_here(request: StationRequest, display: Display, stop: threading.Event) -> Result:
    recorder = request.recorder()
    station = Station(request.job, request.run, "null", recorder, time.monotonic())
    recorder.begin(station, time.monotonic())
    connection = display.in_memory()
    watcher = LocalWatcher(connection, request.watchers(station)) if connection else None
    run_in_process(station, lambda: stop.is_set() or recorder.failure is not None, watcher)
    return recorder.finish(station, time.monotonic())


def _run_apart(
    request: StationRequest, layout: Layout, display: Display, stop: threading.Event
) -> Result:
    # A thread of its own, since a notebook's main thread already runs an event loop.
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(asyncio.run, run_daemons(request, layout, display, stop))
        try:
            return future.result()
        except KeyboardInterrupt:
            stop.set()
            raise
