"""A run's summary, together with its notes as records."""

from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from basestation.station import Station
from basestation.summary import summarize
from deploy.results.diagnosis.caveats import find_caveats
from deploy.results.diagnosis.gains import explain_gains
from deploy.results.diagnosis.live import explain_live_losses
from deploy.results.diagnosis.misses import explain_misses
from deploy.results.diagnosis.pace import explain_pace
from protocol.notes import Note, sentences
from protocol.summary import Summary


class Result(Struct, frozen=True):
    """The summary has the same notes, as sentences."""

    summary: Summary
    notes: tuple[Note, ...] = ()


def summary_so_far(station: Station, now: float) -> Summary:
    """Without the explanations, which can take seconds."""
    summary = summarize(station, now)
    return replace(summary, notes=sentences(_notes_so_far(station, summary, now)))


def final_result(station: Station, now: float, record: Path | None = None) -> Result:
    summary = summarize(station, now)
    notes = _notes_so_far(station, summary, now)
    if summary.live:
        notes += explain_live_losses(summary.live)
    notes += explain_gains(summary, station.job.scenario.cell)
    notes += explain_misses(station, summary, record)
    return Result(replace(summary, notes=sentences(notes)), tuple(notes))


def _notes_so_far(station: Station, summary: Summary, now: float) -> list[Note]:
    notes = [*station.job.notes, *find_caveats(station, summary)]
    if pace := explain_pace(station, now):
        notes.append(pace)
    return notes
