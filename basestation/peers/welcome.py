"""A joining process's share of the scenario."""

from msgspec import UNSET
from msgspec.structs import replace

from basestation.job import Job
from protocol.messages import Welcome
from protocol.models import Cyclic, Traffic, TrafficTrace
from protocol.scenario import CellSettings, UeCell
from protocol.schemes import SCHEMES
from protocol.targets import TargetKeys
from protocol.ue_settings import (
    SCHEME_KEYS,
    Part,
    Replay,
    TrafficChange,
    UeGroup,
    UeTraffic,
    features_needed,
)


def welcome_for(ues: range, job: Job, run: str) -> Welcome:
    parts, traces = [], {}

    def told(traffic: Traffic) -> UeTraffic:
        if isinstance(traffic, Cyclic) and traffic.phase == "spread":
            return replace(traffic, phase=UNSET)
        if not isinstance(traffic, TrafficTrace):
            return traffic
        name = f"trace {list(job.traces).index(traffic.key)}"
        replay = Replay(file=name, start="random" if traffic.start == "random" else None)
        traces[replay.key] = job.traces[traffic.key]
        return replay

    for ids, group in job.scenario.numbered_groups():
        first, stop = max(ids.start, ues.start), min(ids.stop, ues.stop)
        if first < stop:
            changes = (TrafficChange(slot=slot, traffic=told(t)) for slot, t in group.traffics[1:])
            own = UeGroup(
                name=str(group.name),
                count=group.count,
                learner=group.learner,
                learner_options=group.learner_options,
                traffic=told(group.traffic),
                changes=tuple(changes),
                delay_changes=tuple(group.mean_targets_ms[1:]),
                budget_changes=tuple(each for each in group.budgets if each[0]),
                warmup_slots=job.scenario.warmup_slots,
                bid_shift=group.bid_shift or 0,
                **{key: getattr(group, key) for key in TargetKeys.__struct_fields__},
            )
            part = Part(group=own, group_first_id=ids.start, first_id=first, count=stop - first)
            parts.append(part)
    return Welcome(
        run=run,
        seed=job.scenario.seed,
        slots=job.scenario.slots,
        cell=_ue_cell(job.scenario.cell),
        parts=tuple(parts),
        traces=traces,
        queue_limit=job.queue_limit_of(ues),
        lost_after_s=job.lost_after_s,
        is_open=job.is_open or UNSET,
    )


def lacking_features(welcome: Welcome, known: frozenset[str], *messages: str) -> str:
    """The features that a process needs for these settings and messages, and does not know."""
    lacking = features_needed(welcome.cell, welcome.parts).union(messages) - known
    return ", ".join(
        f"{SCHEMES[name].words} ({name})" if name in SCHEMES else name for name in sorted(lacking)
    )


def _ue_cell(cell: CellSettings) -> UeCell:
    """Without the keys on which its scheme does not act."""
    unused = SCHEME_KEYS - cell.scheme.keys
    return UeCell(
        **{key: getattr(cell, key) for key in UeCell.__struct_fields__ if key not in unused}
    )
