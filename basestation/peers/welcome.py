"""A joining process's share of the scenario."""

from msgspec.structs import replace

from basestation.job import Job
from protocol.messages import REVISION, Part, Welcome
from protocol.scenario import LATER_KEYS, Change, Rayleigh, Traffic, TrafficTrace
from protocol.timing import BsrTimers

# Only the base station acts on these keys of the cell, so in a welcome they hold their defaults.
_STATION_KEYS = (
    "feedback_slots", "errors", "outage", "quantizer", "state_bits", "states_for", "report_power_w",
)  # fmt: skip
# The revision of the protocol that brought each later scheme, and the scheme's name in a sentence.
_LATER_SCHEMES = {"standing": (2, "standing bids"), "bsr": (3, "buffer status reports")}
# The revision that brought each later key, where that is not 1.
_KEY_REVISIONS = {"start": 4, "loss": 4}


def welcome_for(ues: range, job: Job, run: str) -> Welcome:
    parts, traces = [], {}

    def told(traffic: Traffic | None) -> Traffic | None:
        """A UE gets a trace's samples, and nothing of the file that they were read from."""
        if not isinstance(traffic, TrafficTrace):
            return traffic
        name = f"trace {list(job.traces).index(traffic.key)}"
        start = None if traffic.start == "spread" else traffic.start
        stand_in = TrafficTrace(file=name, size_column=2, time_column=1, start=start)
        traces[stand_in.key] = job.traces[traffic.key]
        return stand_in

    for ids, group in job.scenario.numbered_groups():
        first, stop = max(ids.start, ues.start), min(ids.stop, ues.stop)
        if first < stop:
            # A UE is told no statistics of its channel: that key holds its default.
            changes = tuple(Change(slot=c.slot, traffic=told(c.traffic)) for c in group.changes)
            own = replace(group, channel=Rayleigh(), traffic=told(group.traffic), changes=changes)
            own = replace(own, power_cap_w=None)  # the base station alone acts on it
            parts.append(
                Part(group=own, group_first_id=ids.start, first_id=first, count=stop - first)
            )
    cell = job.scenario.cell
    unused = _STATION_KEYS if cell.signalling == "bsr" else _STATION_KEYS + BsrTimers._fields
    return Welcome(
        run=run,
        seed=job.scenario.seed,
        slots=job.scenario.slots,
        cell=replace(cell, **{key: LATER_KEYS[key] for key in unused}),
        parts=tuple(parts),
        traces=traces,
        queue_limit=job.queue_limit,
        lost_after_s=job.lost_after_s,
    )


def unknown_to_revision(ues: range, job: Job, revision: int) -> list[str]:
    """What the welcome of these UEs holds that a UE of this revision does not know."""
    scheme = job.scenario.cell.signalling
    needed_revision, name = _LATER_SCHEMES.get(scheme, (0, ""))
    if revision < needed_revision:
        return [f"{name} (--signalling {scheme})"]
    if revision >= REVISION:
        return []
    welcome = welcome_for(ues, job, "")
    tables: list[tuple[str, object]] = [("cell", welcome.cell)]
    for group in (part.group for part in welcome.parts):
        tables += [("group", group), *(("group.traffic", model) for _, model in group.traffics)]
    return sorted(
        {
            f"{name}.{key}"
            for name, table in tables
            for key, default in LATER_KEYS.items()
            if getattr(table, key, default) != default and revision < _KEY_REVISIONS.get(key, 1)
        }
    )
