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
from deploy.results.diagnosis.phases import explain_phases
from protocol.learning import ValueFunction
from protocol.notes import Note, sentences
from protocol.summary import Summary


class Result(Struct, frozen=True):
    """The summary has the same notes, as sentences."""

    summary: Summary
    notes: tuple[Note, ...] = ()
    value_function: ValueFunction | None = None  # in a study, that of a cell's only UE
    # In a study, each group's packets by their delay in slots, after the warm-up.
    delay_counts: tuple[dict[int, int], ...] = ()


def result_of(
    station: Station, now: float, is_final: bool = False, record: Path | None = None
) -> Result:
    """Only a final result has the explanations, which can take seconds."""
    summary = summarize(station, now)
    notes = [*station.job.notes, *find_caveats(station, summary)]
    notes += filter(None, [explain_pace(station, now)])
    if is_final:
        absent = {name for name, group in summary.groups.items() if not group.slots_present}
        notes += explain_live_losses(summary.live) if summary.live else ()
        notes += explain_gains(summary, station.job.scenario.cell)
        notes += explain_phases(station.job.scenario, summary.slots, absent)
        notes += explain_misses(station, summary, record)
    return Result(replace(summary, notes=sentences(notes)), tuple(notes))
