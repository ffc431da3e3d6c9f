"""Checks a user's change to a running cell, as its scenario was checked before the run."""

import math
import re
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from basestation.changes import Plan, changed_scenario
from basestation.job import Job
from deploy.scenario.bounds.load import load_bounds, source_of_one_ue
from deploy.scenario.bounds.states import overstatement, wasted_share
from deploy.scenario.file import check_recordable, parse_value
from deploy.scenario.keys import with_keys
from deploy.scenario.prepare import check_radio
from deploy.scenario.quantizer import MAX_OVERSTATEMENT
from deploy.scenario.signalling import target_taken_by_delay
from deploy.scenario.trace_loading import load_traces, with_hashes
from protocol.arrays import Bools
from protocol.control import Adjust, Set
from protocol.errors import InputError
from protocol.models import OnOff, Periodic, Poisson, TraceFile, Video
from protocol.scenario import CHANGING_TARGET_KEYS, CellSettings, Change, Group, Samples, Scenario
from protocol.text import plain

_KEY = re.compile(
    r"group(\[\d+\]|\.[^.]+)?\.((channel|traffic)(\.[^.]+)?|present|delay_ms|budget_ms|within)"
)
# A full queue ends the run. An overload must leave the user this many slots in which to undo it.
_SLOTS_TO_UNDO = 10_000
_CHANGE_KEYS = ("channel", "traffic", *CHANGING_TARGET_KEYS)  # those that the scenario keeps
_MAX_NAMED = 3
_MAX_WASTED_SHARE = 0.75


def plan_change(
    job: Job, slot: int, command: Set | Adjust, is_wanted: Bools, has_process: Bools
) -> Plan:
    """The command applies to the cell as it is at `slot`."""
    hashes = job.scenario.traces_sha256
    before = _with_present(_steady_at(job.scenario, slot), is_wanted)
    if isinstance(command, Set):
        settings = {key: parse_value(text) for key, text in command.settings.items()}
    else:
        settings = _adjusted_keys(before, job.traces, command, has_process)
    after = _with_models_set(before, settings)
    check_radio(after)
    traces = _with_traces(after, job.traces, hashes)
    will_be_wanted = _presence_of(after)
    after = _with_present(with_hashes(after, hashes), will_be_wanted)
    changes, present = {}, {}
    for number, (old, new) in enumerate(zip(before.group, after.group, strict=True)):
        keys = {key: getattr(new, key) for key in _CHANGE_KEYS}
        if keys := {key: value for key, value in keys.items() if value != getattr(old, key)}:
            changes[number] = Change(slot=slot, **keys)
        if new.channel != old.channel:
            _check_states(old, new, after.cell, traces)
        if new.present != old.present:
            present[number] = tuple(new.presences[0][1])
    check_recordable(changed_scenario(job.scenario, changes, slot))
    shown = before, after
    if isinstance(command, Adjust):  # which moves only UEs that have a process
        shown = (
            _with_present(before, is_wanted & has_process),
            _with_present(after, will_be_wanted & has_process),
        )
    text = _describe(*shown, sorted({*changes, *present}))
    if any(change.target_keys for change in changes.values()) and (
        note := target_taken_by_delay(after)
    ):
        text += f". {note.finding.rstrip('.')}"
    loaded = after if job.scenario.live_ids else _with_present(after, will_be_wanted & has_process)
    bounds, _ = load_bounds(loaded, traces)
    if (share := bounds.capacity_share or 0) >= 1:
        # Whoever takes UEs out of an overloaded cell is on the way to mending it.
        if changes or (will_be_wanted & ~is_wanted).any():
            _check_overload(replace(job, scenario=loaded, traces=traces), share, slot)
        text += f"; the load is {_times(share)} the capacity, so the queues will grow"
    if job.is_open or job.moves:
        bounds = job.bounds  # those of this moment would not last
    movers = np.flatnonzero(will_be_wanted != is_wanted).tolist()
    return Plan(
        changes=changes, present=present, movers=movers, traces=traces, text=text, bounds=bounds
    )


def _steady_at(setup: Scenario, slot: int) -> Scenario:
    """A scenario with no changes, whose groups are as this one's are in that slot."""
    groups = []
    for group in setup.group:
        channel, traffic = group.models_at(slot)
        targets = {key: getattr(group.targets_at(slot), key) for key in CHANGING_TARGET_KEYS}
        groups.append(replace(group, changes=(), channel=channel, traffic=traffic, **targets))
    return replace(setup, group=tuple(groups), presence_file=None)


def _with_present(setup: Scenario, is_present: Bools) -> Scenario:
    groups = (
        replace(group, present=tuple(np.flatnonzero(is_present[ids.start : ids.stop]).tolist()))
        for ids, group in setup.numbered_groups()
    )
    return replace(setup, group=tuple(groups))


def _presence_of(setup: Scenario) -> Bools:
    """Of each UE, at the start."""
    return np.concatenate([np.isin(range(g.count), g.presences[0][1]) for g in setup.group])


def _adjusted_keys(
    setup: Scenario, traces: Mapping[str, Samples], adjust: Adjust, has_process: Bools
) -> dict[str, object]:
    """The values are rounded, so that a step up and a step down lead back to the start."""
    if adjust.group >= len(setup.group):
        raise InputError(f"the cell has no group {adjust.group}; give 0 to {len(setup.group) - 1}")
    group, values = setup.group[adjust.group], dict[str, object]()
    if adjust.added_ues:
        ids, _ = setup.numbered_groups()[adjust.group]
        values["present"] = _with_added(group, adjust.added_ues, has_process[ids.start : ids.stop])
    if adjust.gain_db:
        mean_db = group.channel.mean_db
        if mean_db is None:
            assert isinstance(group.channel, TraceFile)
            mean_db = float(np.frombuffer(traces[group.channel.key].values, "<f8").mean())
        values["channel.mean_db"] = round(mean_db + adjust.gain_db, 6)
    if adjust.load_factor != 1:
        match group.traffic:
            case Poisson(packets_per_ms=rate) | OnOff(packets_per_ms=rate) if rate:
                values["traffic.packets_per_ms"] = float(f"{rate * adjust.load_factor:.12g}")
            case Periodic(period_ms=period_ms):
                values["traffic.period_ms"] = float(f"{period_ms / adjust.load_factor:.12g}")
            case Video(mbps=mbps):
                values["traffic.mbps"] = float(f"{mbps * adjust.load_factor:.12g}")
            case _:
                raise InputError(
                    f"the traffic of group {group.name} has no rate to raise or lower; "
                    "choose a group with Poisson, on-off, periodic or video traffic"
                )
    return {f"group[{adjust.group}].{key}": value for key, value in values.items()}


def _with_added(group: Group, count: int, has_process: Bools) -> list[int]:
    """The first absent UEs join. With a count below 0, the last present ones leave.

    In an open cell, a UE that has no process can do neither.
    """
    wanted, able = {*group.presences[0][1]}, {*np.flatnonzero(has_process).tolist()}
    present, absent = sorted(able & wanted), sorted(able - wanted)
    if count > 0 and not absent and len(present) < group.count:
        raise InputError(
            f"every UE of group {group.name} that has a process is in the cell; "
            "start `slotbid ue` for another"
        )
    if count > 0 and not absent:
        raise InputError(
            f"all {group.count} UEs of group {group.name} are in the cell; to have room for more, "
            f"run it with a higher count, and with --set group.{group.name}.present={group.count}"
        )
    if count < 0 and not present:
        raise InputError(f"group {group.name} has no UE in the cell; add one first")
    return sorted(wanted ^ {*(absent[:count] if count > 0 else present[count:])})


def _with_models_set(before: Scenario, settings: Mapping[str, object]) -> Scenario:
    for key in settings:
        if not _KEY.fullmatch(key) or key.split(".")[1] in ("changes", "learner_options"):
            raise InputError(
                f"{key} cannot change in mid-run; give a group's present, delay_ms, budget_ms or "
                "within, or a key of its channel or traffic, as in "
                "group.traffic.packets_per_ms=0.15"
            )
    after = with_keys(before, settings)
    for old, new in zip(before.group, after.group, strict=True):
        if old.is_live != new.is_live:
            raise InputError(f"group {old.name} cannot change to or from live traffic; leave it")
        _check_targets(old, new)
    return after


def _check_targets(old: Group, new: Group) -> None:
    """A budget can be added in mid-run, since it judges each packet on its own."""
    if bool(old.delay_ms) != bool(new.delay_ms) or (old.budget_ms and not new.budget_ms):
        raise InputError(
            f"group {old.name} cannot gain a mean target or lose a target in mid-run; change "
            f"its {'budget_ms' if old.budget_ms else 'delay_ms'}, or start another run"
        )
    if new.within != old.within and not new.budget_ms:
        raise InputError(f"group {old.name} has no budget for `within`; set its budget_ms too")


def _with_traces(
    setup: Scenario, known: Mapping[str, Samples], hashes: Mapping[str, str]
) -> dict[str, Samples]:
    """A command comes from the network, so it cannot have a file opened that is not the run's."""
    for group in setup.group:
        for model in (group.channel, group.traffic):
            if isinstance(model, TraceFile) and model.file not in hashes:
                raise InputError(
                    "a running cell opens no file but its own traces; name the new one under the "
                    "scenario's [[group.changes]], and run that"
                )
    traces, new_hashes, _ = load_traces(setup, known)
    for file, sha256 in new_hashes.items():
        if sha256 != hashes[file]:
            raise InputError(f"{file} has changed since the run began; put the old one back")
    return traces


def _check_states(
    old: Group, new: Group, cell: CellSettings, traces: Mapping[str, Samples]
) -> None:
    """The states were derived for the scenario's channels, and cannot follow a change."""
    if cell.quantizer == "paper":
        return
    faults = (
        (overstatement, MAX_OVERSTATEMENT, "would get {:.2f} times its true power"),
        (wasted_share, _MAX_WASTED_SHARE, "would be in outage in {:.0%} of its usable slots"),
    )
    for measure, limit, words in faults:
        value = measure(new.channel, cell, traces)
        if value > max(limit, measure(old.channel, cell, traces)):
            raise InputError(
                f"the channel states cannot change in mid-run, and with them group {new.name} "
                f"{words.format(value)}; ask for less, or put the change under the scenario's "
                "[[group.changes]] and run that"
            )


def _check_overload(job: Job, capacity_share: float, slot: int) -> None:
    """An estimate, in which every group leaves the same share of its packets unsent."""
    setup = job.scenario
    slots = min(setup.slots - slot, _SLOTS_TO_UNDO)
    total = 0.0
    for ids, group in setup.numbered_groups():
        source = source_of_one_ue(setup, group.traffic, job.traces)
        backlog = source.peak_packets_per_slot * (1 - 1 / capacity_share) * slots
        backlog = min(backlog, group.buffer_packets or backlog)
        total += len(group.presences[0][1]) * backlog
        if (group.present and backlog > job.queue_limit_of(ids)) or total > job.queue_limit:
            raise InputError(
                f"the load would be {_times(capacity_share)} the capacity, and a queue of "
                f"group {group.name} would soon overflow and end the run; ask for less"
            )


def _times(share: float) -> str:
    return f"{plain(share)} times" if share < math.inf else "far above"


def _describe(before: Scenario, after: Scenario, numbers: list[int]) -> str:
    parts = [
        f"{after.group[n].name}: {_differences(before.group[n], after.group[n])}"
        for n in numbers[:_MAX_NAMED]
    ]
    if len(numbers) > _MAX_NAMED:
        parts.append(f"and {len(numbers) - _MAX_NAMED} more groups")
    return "; ".join(parts)


def _differences(before: Group, after: Group) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, float):
            return plain(value, 4)
        return "unset" if value is None else str(value)

    words = []
    if after.present != before.present:
        old_ues, new_ues = ({*group.presences[0][1]} for group in (before, after))
        swapped = " with other UEs" if len(old_ues) == len(new_ues) else ""
        words.append(f"present from {len(old_ues)} to {len(new_ues)}{swapped}")
    for key in CHANGING_TARGET_KEYS:
        if (old_value := getattr(before, key)) != (value := getattr(after, key)):
            words.append(f"{key} from {shown(old_value)} to {shown(value)}")
    for kind in ("channel", "traffic"):
        old, new = (msgspec.to_builtins(getattr(group, kind)) for group in (before, after))
        if old["model"] != new["model"]:
            old = new | {"model": old["model"]}
        changed = [key for key in new if new[key] != old.get(key)]
        words += [
            f"{kind}.{key} from {shown(old.get(key))} to {shown(new[key])}" for key in changed
        ]
    return ", ".join(words)
