"""Writes a run's record as the run goes."""

import errno
import time
from collections.abc import Callable
from itertools import compress, count
from pathlib import Path

import msgspec
import numpy as np
from msgspec import UNSET
from msgspec.structs import asdict, astuple, replace

from basestation.job import CAPACITY, UES_COME_AND_GO, Bounds, Move
from basestation.station import Station
from basestation.statistics.report_log import ReportRows
from basestation.statistics.slot_log import SlotRows
from basestation.statistics.totals import Progress
from basestation.summary import delays_by_group
from deploy.results.diagnosis.pace import early_warning, round_trips_are_known
from deploy.results.diagnosis.result import Result, result_of
from deploy.results.record.folder import (
    GroupDelays,
    Learnt,
    LearntUe,
    is_record_of,
    stored_scenario,
)
from deploy.results.record.replay import ARRIVALS_HEADER, arrivals_file, cut_to, for_replay
from deploy.results.whole_files import append_whole, replace_whole
from deploy.scenario.prepare import with_bounds
from deploy.scenario.presence_file import PRESENCE_FILE, PRESENCE_HEADER, presence_rows
from protocol.arrays import Floats, Ints
from protocol.delays import DELAY_QUANTILES
from protocol.figures import Place, shown_in
from protocol.messages import Fate
from protocol.scenario import Scenario
from protocol.snapshot import Event
from protocol.summary import Summary
from protocol.text import csv_cell

_FIRST_SERIES = (
    "delay_target_ms", "delay_window_ms", "delay_mean_ms", "queue", "power_mean_w", "multiplier",
    "share",
)  # fmt: skip
_SERIES = tuple(dict.fromkeys([*_FIRST_SERIES, *(each.name for each in shown_in(Place.SERIES))]))
_SERIES_HEADER = ",".join(["slot", "ue", "group", *_SERIES]) + "\n"
_SLOTS_HEADER = "slot,ue,state,rate,power_w,latency_us,subband,failed\n"
_PACKETS_HEADER = "ue,arrival_slot,fragments,delay_ms,fate\n"
_REPORTS_HEADER = ",".join(ReportRows._fields) + "\n"
# A checkpoint is made this often, unless it would delay slots for over this share of the time.
_CHECKPOINT_S, _CHECKPOINT_SHARE = 2.0, 0.002
# A burst of connections can take every open file, until the transport has ended the excess.
_NO_FILE_LEFT, _FILE_WAIT_S = (errno.EMFILE, errno.ENFILE), 10.0


class Recorder:
    """With no folder it keeps nothing. After a failed write it stops writing, and says why.

    A *checkpoint* is the summary so far, with the scenario that replays those slots.
    """

    def __init__(
        self, setup: Scenario, folder: Path | None = None, slot_log: bool = False, run: str = ""
    ) -> None:
        self._folder, self._slot_log, self._run = folder, slot_log, run
        self._slot_ms = setup.cell.slot_ms
        self._group_names = [csv_cell(str(g.name)).replace('"', '""') for g in setup.groups_by_ue]
        self._before: Floats = np.zeros((2, setup.ues))
        self._slots_present: Ints = np.zeros(setup.ues, np.int64)
        self._checkpoint_at = 0.0
        self._checkpoint_slots = self._sampled_slot = 0
        self._judged_joins = 0  # of the processes whose round trips have been judged
        self._has_moves = False
        self.failure: str | None = None

    def begin(self, station: Station, now: float) -> None:
        setup, self._power = station.job.scenario, station.cell.power
        files = {"series.csv": _SERIES_HEADER.encode()}
        files |= {arrivals_file(ue): ARRIVALS_HEADER for ue in setup.live_ids}
        if self._slot_log:
            files |= {"slots.csv": _SLOTS_HEADER.encode(), "reports.csv": _REPORTS_HEADER.encode()}
        if station.job.has_packet_log:
            files["packets.csv"] = _PACKETS_HEADER.encode()
        files |= _summary_file(result_of(station, now).summary)
        self._write_state(setup, files | {"events.jsonl": b""})

    def event(self, event: Event) -> None:
        self._append("events.jsonl", msgspec.json.encode(event) + b"\n")

    def moves(self, moves: list[Move]) -> None:
        header = b"" if self._has_moves else PRESENCE_HEADER
        self._append(PRESENCE_FILE, header + presence_rows(moves))
        self._has_moves = True

    def slots(self, rows: SlotRows) -> None:
        if self._slot_log:
            rates = self._power.radio.rates
            powers_w = self._power.total_w(rows.winner, rows.state, rows.bid).tolist()
            lines = [
                f"{slot},{ue},{state},{rates[bid]},{power_w!r},"
                f"{latency_ns / 1e3:.1f},{band},{failed}\n"
                if bid
                else f"{slot},,,0,0,{latency_ns / 1e3:.1f},,\n"
                for (slot, ue, bid, state, band, failed, latency_ns), power_w in zip(
                    np.transpose(rows).tolist(), powers_w, strict=True
                )
            ]
            self._append("slots.csv", "".join(lines).encode())

    def reports(self, rows: ReportRows) -> None:
        if self._slot_log:
            lines = [",".join(map(str, row)) + "\n" for row in sorted(np.transpose(rows).tolist())]
            self._append("reports.csv", "".join(lines).encode())

    def packets(self, first_id: int, fates: list[Fate]) -> None:
        def line(packet: Fate) -> str:
            ue, arrival_slot, fragments, delay_slots, fate = astuple(packet)
            delay_ms = "" if fate == "dropped" else f"{delay_slots * self._slot_ms:.12g}"
            return f"{first_id + ue},{arrival_slot},{fragments},{delay_ms},{fate}\n"

        self._append("packets.csv", "".join(map(line, fates)).encode())

    def sample(self, station: Station, progress: Progress, now: float) -> None:
        self._write_arrivals(station)
        if self._folder:
            self._write_series(station, progress)

    def heartbeat(self, station: Station, now: float) -> None:
        if now >= self._checkpoint_at and station.statistics.slots > self._checkpoint_slots:
            self._checkpoint(station, now)
        # As soon as a new process's round trip is known, warn if it is too long for the pace.
        joins, warnings = (station.events.counts[kind] for kind in ("joined", "warning"))
        if joins > self._judged_joins and not warnings and round_trips_are_known(station, now):
            self._judged_joins = joins
            if warning := early_warning(station):
                station.events.add("warning", warning.sentence(), now)

    def changed(self, station: Station) -> None:
        self._write_state(cut_to(station.job.scenario, self._checkpoint_slots), {})

    def finish(self, station: Station, now: float) -> Result:
        job, slots = station.job, station.statistics.slots
        is_as_planned = slots == job.scenario.slots and not station.events.counts["changed"]
        if self._has_moves:
            station.job = replace(job, bounds=Bounds(no_floor_reason=UES_COME_AND_GO))
        elif slots and job.scenario.change_slots and not is_as_planned:
            # The bounds become those of the run as it went.
            notes = tuple(note for note in job.notes if note.topic != CAPACITY)
            station.job = with_bounds(replace(job, notes=notes), slots)
        result = result_of(station, now, is_final=True, record=self._folder)
        summary = result.summary
        if self._folder:
            self._write_end(station, summary, self._folder)
        if self.failure:
            summary = replace(summary, complete=False, failure=summary.failure or self.failure)
        return Result(summary, result.notes)

    def _checkpoint(self, station: Station, now: float) -> None:
        if self._folder is None:
            return
        started, summary = time.thread_time(), result_of(station, now).summary
        self._write_arrivals(station)
        self._write_state(cut_to(station.job.scenario, summary.slots), _summary_file(summary))
        self._checkpoint_slots, cost_s = summary.slots, time.thread_time() - started
        fits_in_a_slot = cost_s * summary.slots_per_s < 0.5
        wait_s = 0 if fits_in_a_slot else cost_s / _CHECKPOINT_SHARE
        self._checkpoint_at = now + max(_CHECKPOINT_S, wait_s)

    def _write_end(self, station: Station, summary: Summary, folder: Path) -> None:
        if summary.slots > self._sampled_slot:
            self._write_series(station, station.statistics.progress())
        self._write_arrivals(station)
        outcomes = sorted(station.statistics.reported.outcomes.items())
        learnt = Learnt(
            tuple(share / 1_000 for share in DELAY_QUANTILES),
            tuple(
                LearntUe(ue, each.delay_quantiles, each.bid_steps, each.value_function or UNSET)
                for ue, each in outcomes
            ),
            tuple(
                GroupDelays(name, *zip(*sorted(delays.items()), strict=True))
                for name, delays in zip(summary.groups, delays_by_group(station), strict=True)
                if delays
            ),
        )
        setup = station.job.scenario
        if summary.live and summary.slots:
            setup = for_replay(setup, summary.live, summary.slots, folder)
        elif summary.losses or station.job.is_open or not summary.failure:
            # A run that failed by itself keeps its planned length, so that a replay fails alike.
            setup = cut_to(setup, summary.slots)
        files = {"learnt.json": msgspec.json.encode(learnt)} | _summary_file(summary)
        self._write_state(setup, files)

    def _write_arrivals(self, station: Station) -> None:
        if station.gateway:
            arrivals, slot_ms = station.gateway.arrivals, station.job.scenario.cell.slot_ms
            for ue in {ue for ue, _, _ in arrivals}:
                lines = [
                    f"{slot * slot_ms:.15g},{size}\n" for own, slot, size in arrivals if own == ue
                ]
                self._append(arrivals_file(ue), "".join(lines).encode())
            arrivals.clear()

    def _write_series(self, station: Station, progress: Progress) -> None:
        statistics = station.statistics
        self._sampled_slot = slot = progress.slots
        totals = np.array([statistics.reported.delay_ms, statistics.reported.packets])
        (delay_ms, packets), self._before = totals - self._before, totals
        figures = statistics.table().figures
        columns = asdict(figures) | {
            "delay_window_ms": delay_ms / np.where(packets > 0, packets, np.nan),
            "queue": statistics.reported.fragments_queued,
            "power_mean_w": progress.powers_w,
            "share": progress.win_shares,
        }
        numbers = ",".join("%.6g" if columns[key].dtype == float else "%d" for key in _SERIES)
        values = (columns[key].tolist() for key in _SERIES)
        template = f'{slot},%d,"%s",{numbers}\n'
        rows = zip(count(), self._group_names, *values)
        # A UE that has been absent since the last sample has no row.
        is_shown = figures.slots_present > self._slots_present
        self._slots_present = figures.slots_present
        lines = [template % row for row in compress(rows, is_shown)]
        self._append("series.csv", "".join(lines).encode())

    def _write_state(self, setup: Scenario, files: dict[str, bytes]) -> None:
        """The scenario and these files are written together, so that they cover the same slots."""
        if folder := self._writable_folder():
            if self._has_moves:
                setup = replace(setup, presence_file=str(folder / PRESENCE_FILE))
            files = {"scenario.toml": stored_scenario(setup, folder)} | files
            self._try(lambda: replace_whole({folder / name: data for name, data in files.items()}))

    def _append(self, name: str, data: bytes) -> None:
        if folder := self._writable_folder():
            self._try(lambda: append_whole(folder / name, data))

    def _writable_folder(self) -> Path | None:
        if not self.failure:
            self._try(self._check_folder)
        return None if self.failure else self._folder

    def _check_folder(self) -> None:
        if self._folder and not is_record_of(self._folder, self._run):
            self.failure = (
                f"the record in {self._folder} was removed or moved while the run went on; "
                "run it again, and leave the folder in place"
            )

    def _try(self, work: Callable[[], None]) -> None:
        deadline = time.monotonic() + _FILE_WAIT_S
        while True:
            try:
                return work()
            except OSError as error:
                lacks_file = error.errno in _NO_FILE_LEFT
                if not lacks_file or time.monotonic() > deadline:
                    remedy = (
                        "raise `ulimit -n`"
                        if lacks_file
                        else "free some space or choose another --out"
                    )
                    self.failure = f"cannot write {error.filename}: {error.strerror}; {remedy}"
                    return None
            time.sleep(0.001)


def _summary_file(summary: Summary) -> dict[str, bytes]:
    return {"summary.json": msgspec.json.format(msgspec.json.encode(summary), indent=2) + b"\n"}
