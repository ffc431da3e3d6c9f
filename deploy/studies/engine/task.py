"""One run of a study, as a worker makes it: a task's bytes in, and a line of JSON out."""

import time
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from basestation.job import Job
from basestation.peers.welcome import welcome_for
from basestation.station import Station
from basestation.statistics.totals import Progress
from basestation.summary import delays_by_group
from deploy.launch.in_process import run_in_process
from deploy.results.diagnosis.result import Result, result_of
from deploy.results.record.recorder import Recorder
from deploy.scenario.plugins import load_plugin
from deploy.scenario.stays import planned_stays
from protocol.errors import InputError, RunError
from protocol.learning import ValueFunction
from protocol.notes import Note
from protocol.summary import Summary
from protocol.targets import TARGETS
from ue.arrivals import Arrivals


class Task(Struct, frozen=True):
    job: Job
    plugins: list[str]
    # With this, the run ends incomplete once it is sure to miss a target or to take more power.
    power_to_beat_w: float | None


class Failure(Struct, frozen=True):
    reason: str
    summary: Summary | None = None  # if the run began, and its process lived


Outcome = Result | Failure


class Answer(Struct, frozen=True, kw_only=True):
    """An outcome as a worker sends it, and as a study's folder keeps it."""

    summary: dict[str, Any] | None = None
    notes: tuple[Note, ...] = ()
    value_function: ValueFunction | None = None
    delay_counts: tuple[dict[int, int], ...] = ()
    failure: str | None = None
    key: str = ""
    # For a plug-in's run, the command that made it.
    attempt: str = ""

    def outcome(self) -> Outcome:
        summary = Summary.from_dict(self.summary) if self.summary else None
        if self.failure or not summary:
            return Failure(str(self.failure), summary)
        return Result(summary, self.notes, self.value_function, self.delay_counts)


class _HopelessError(Exception):
    pass


class _Referee(Recorder):
    """Ends a run that would lose even if all its later packets were sent at once, on no power.

    It counts the energy for data alone. That bounds the adjusted power at any cost of a report.
    """

    def __init__(self, job: Job, power_to_beat_w: float) -> None:
        super().__init__(job.scenario)
        setup, stays = job.scenario, planned_stays(job.scenario, job.moves)
        ue_slots = stays.slots_present(setup.slots) - stays.slots_present(setup.warmup_slots)
        self._energy_to_beat = power_to_beat_w * ue_slots.sum()
        arrivals = Arrivals(welcome_for(range(setup.ues), job, ""))
        # A UE that is away for a time has fewer, so its bound only errs on the safe side.
        self._all_packets = np.zeros(setup.ues)
        for slot in (0, setup.slots - 1):
            for _, ue, _ in arrivals.until(slot):
                self._all_packets[ue] += 1

    def sample(self, station: Station, progress: Progress, now: float) -> None:
        statistics = station.statistics  # the station adds them up before each sample
        if (statistics.after_warmup or statistics).energy.data_total > self._energy_to_beat:
            raise _HopelessError
        ues = statistics.table().figures
        shares = ues.packets_arrived / np.maximum(self._all_packets, 1)
        for target in TARGETS.values():
            if target.is_per_packet and target.is_missed(shares * target.ratios(ues)).any():
                raise _HopelessError


def _run(task: Task) -> Result:
    for spec in task.plugins:
        load_plugin(spec)
    job, to_beat_w = replace(task.job, wants_delay_counts=True), task.power_to_beat_w
    recorder = Recorder(job.scenario) if to_beat_w is None else _Referee(job, to_beat_w)
    station = Station(job, "study", "null", recorder, time.monotonic())
    try:
        run_in_process(station)
    except _HopelessError:
        return result_of(station, time.monotonic())
    result = recorder.finish(station, time.monotonic())
    outcome = station.statistics.reported.outcomes.get(0) if job.scenario.ues == 1 else None
    counts = tuple(map(dict, delays_by_group(station)))
    return replace(result, value_function=outcome and outcome.value_function, delay_counts=counts)


def run_task(task: bytes) -> bytes:
    try:
        result = _run(msgspec.msgpack.decode(task, type=Task))
        summary = result.summary
        answer = Answer(
            summary=summary.as_dict(),
            notes=result.notes,
            value_function=result.value_function,
            delay_counts=result.delay_counts,
            failure=summary.failure,
        )
    except (InputError, RunError) as error:
        answer = Answer(failure=str(error))
    return msgspec.json.encode(answer)


read_answer = msgspec.json.Decoder(Answer).decode
