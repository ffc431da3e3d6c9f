"""A run's summary, together with its notes as records."""

from collections.abc import Sequence
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from basestation.station import Station
from basestation.summary import summarize
from deploy.results.diagnosis.caveats import Caveat, find_caveats
from deploy.results.diagnosis.gains import GainNote, explain_gains
from deploy.results.diagnosis.live import LiveNote, explain_live_losses
from deploy.results.diagnosis.misses import Miss, explain_misses
from deploy.results.diagnosis.pace import PaceNote, explain_pace
from deploy.scenario.notes import ScenarioNote, sentences
from protocol.summary import Summary

RunNote = ScenarioNote | Caveat | PaceNote | LiveNote | GainNote | Miss


class Result(Struct, frozen=True):
    """The summary has the same notes, as sentences."""

    summary: Summary
    notes: tuple[RunNote, ...] = ()


def summary_so_far(station: Station, earlier: Sequence[ScenarioNote], now: float) -> Summary:
    """Without the explanations, which can take seconds."""
    summary = summarize(station, now)
    return replace(summary, notes=sentences(_notes_so_far(station, summary, earlier, now)))


def final_result(
    station: Station, earlier: Sequence[ScenarioNote], now: float, record: Path | None = None
) -> Result:
    summary = summarize(station, now)
    notes = _notes_so_far(station, summary, earlier, now)
    if summary.live:
        notes += explain_live_losses(summary.live)
    notes += explain_gains(summary, station.job.scenario.cell)
    notes += explain_misses(station, summary, record)
    return Result(replace(summary, notes=sentences(notes)), tuple(notes))


def _notes_so_far(
    station: Station, summary: Summary, earlier: Sequence[ScenarioNote], now: float
) -> list[RunNote]:
    notes: list[RunNote] = [*earlier, *find_caveats(station, summary)]
    if pace := explain_pace(station, now):
        notes.append(pace)
    return notes
