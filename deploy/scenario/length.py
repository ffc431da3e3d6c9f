"""Chooses the length of a run whose scenario gives none."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from protocol.errors import InputError
from protocol.models import TraceFile
from protocol.notes import Note
from protocol.scenario import MAX_SLOTS, UNSET_SLOTS, Samples, Scenario

USUAL_SLOTS, MAX_DEFAULT_SLOTS = 20_000, 1_000_000
# At its target a UE has that long's traffic queued, so a run of 50 targets leaves 2 % unsent.
_TARGETS_PER_RUN = 50


class _Playback(NamedTuple):
    """The slots in which a group's UEs, which start spread around a trace, together play it."""

    file: str
    slots: range


def with_length(setup: Scenario, traces: Mapping[str, Samples]) -> tuple[Scenario, list[Note]]:
    if setup.warmup_slots >= (slots := setup.slots or MAX_SLOTS):
        raise InputError(
            f"warmup_slots is {setup.warmup_slots:,}, which leaves none of the run's {slots:,} "
            "slots to measure; lower warmup_slots, or raise slots"
        )
    if setup.slots != UNSET_SLOTS:
        return setup, []
    target_slots = max(group.longest_delay_ms for group in setup.group) / setup.cell.slot_ms
    playbacks = list(_playbacks(setup, traces))
    needed = [_whole(_TARGETS_PER_RUN * target_slots), *(each.slots.stop for each in playbacks)]
    slots = min(max(USUAL_SLOTS, *needed), MAX_DEFAULT_SLOTS)
    slots = min(setup.warmup_slots + slots, MAX_SLOTS)
    notes = [
        Note(
            "The run has the longest default length, and plays "
            f"{max(slots - span.start, 0) / len(span):.1%} of {Path(file).name}.",
            f"--slots {span.stop} plays all of it.",
        )
        for file, span in playbacks
        if span.stop > slots
    ]
    return replace(setup, slots=slots), list(dict.fromkeys(notes))


def _playbacks(setup: Scenario, traces: Mapping[str, Samples]) -> Iterator[_Playback]:
    """A change that replaces a trace ends its playback."""
    for group in setup.group:
        for models in (group.channels, group.traffics):
            ends = [*(start for start, _ in models[1:]), math.inf]
            for (start, model), end in zip(models, ends, strict=True):
                if isinstance(model, TraceFile):
                    loop_slots = traces[model.key].period_s * 1e3 / setup.cell.slot_ms
                    stop = min(start + _whole(loop_slots / group.count), end)
                    yield _Playback(model.file, range(start, int(stop)))


def _whole(slots: float) -> int:
    return math.ceil(round(slots, 6))
