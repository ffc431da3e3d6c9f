"""A run's summary, together with its notes as records."""

from collections.abc import Sequence

from msgspec import Struct

from basestation.station import Station
from basestation.summary import Summary, summarize
from deploy.results.diagnosis.causes import TargetMissed
from deploy.results.diagnosis.caveats import Caveat, find_caveats
from deploy.results.diagnosis.misses import explain_misses
from deploy.results.diagnosis.saturation import Saturation, explain_saturation
from deploy.scenario.notes import ScenarioNote, sentences

RunNote = ScenarioNote | Caveat | Saturation | TargetMissed


class Result(Struct, frozen=True):
    """The summary has the same notes, as sentences."""

    summary: Summary
    notes: tuple[RunNote, ...] = ()


def summary_so_far(station: Station, earlier: Sequence[ScenarioNote], now: float) -> Summary:
    """Without the explanations, which can take seconds."""
    return summarize(station, now, sentences([*earlier, *find_caveats(station)]))


def final_result(station: Station, earlier: Sequence[ScenarioNote], now: float) -> Result:
    notes: list[RunNote] = [*earlier, *find_caveats(station)]
    notes += explain_saturation(station)
    notes += explain_misses(station)
    return Result(summarize(station, now, sentences(notes)), tuple(notes))
