"""A joining process's share of the scenario."""

from msgspec.structs import replace

from basestation.job import Job
from protocol.messages import Part, Report, Welcome
from protocol.scenario import Change, Rayleigh, TrafficTrace


def welcome_for(
    ues: range,
    job: Job,
    run: str,
    reports: tuple[Report, ...] = (),
    last_grant: tuple[int, int] | None = None,
) -> Welcome:
    parts = []
    for ids, group in job.scenario.numbered_groups():
        first, stop = max(ids.start, ues.start), min(ids.stop, ues.stop)
        if first < stop:
            # A UE is told no statistics of its channel: that key holds its default.
            changes = tuple(Change(slot=c.slot, traffic=c.traffic) for c in group.changes)
            told = replace(group, channel=Rayleigh(), changes=changes)
            parts.append(
                Part(group=told, group_first_id=ids.start, first_id=first, count=stop - first)
            )
    models = [model for part in parts for _, model in part.group.traffics]
    return Welcome(
        run=run,
        seed=job.scenario.seed,
        slots=job.scenario.slots,
        cell=job.scenario.cell,
        parts=tuple(parts),
        traces={m.key: job.traces[m.key] for m in models if isinstance(m, TrafficTrace)},
        reports=reports,
        queue_limit=job.queue_limit,
        lost_after_s=job.lost_after_s,
        last_grant=last_grant,
    )
