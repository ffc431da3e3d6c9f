"""Makes a job from a scenario and the options that override it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from basestation.job import Job
from basestation.policies.catalogue import POLICIES
from deploy.plan.checking import build
from deploy.plan.load import outlook
from deploy.plan.scenario_file import find_scenario, from_table, read_scenario, with_keys
from deploy.plan.state_law import state_law
from deploy.plugins import load_plugin
from deploy.traces.samples import load_traces
from protocol.errors import InputError
from protocol.plugins import Catalogue
from protocol.radio import Radio
from protocol.scenario import ChannelTrace, Poisson, Scenario
from ue.learners.catalogue import LEARNERS

# From this share of the capacity, delay targets get costly or impossible.
_NEAR_CAPACITY = 0.95
_END_STATE_SHARE = 0.98


@dataclass
class Draft:
    """A checked scenario, where it came from, and what its user should be told of it."""

    scenario: Scenario
    source: str
    notes: list[str] = field(default_factory=list)
    plugins: list[str] = field(default_factory=list)

    def set(self, settings: Mapping[str, object]) -> "Draft":
        """A copy with these keys changed. A learner or policy may be FILE.py:CLASS."""
        plugins, resolved = list(self.plugins), dict(settings)
        for key, value in settings.items():
            if key.endswith((".learner", ".policy")) and isinstance(value, str) and ":" in value:
                resolved[key] = _load_as(key.rpartition(".")[2], value)
                plugins.append(value)
        names = [spec.rpartition(":")[2] for spec in dict.fromkeys(plugins)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two plugins of one run have the class name {twice[0]}; rename one")
        return Draft(with_keys(self.scenario, resolved), self.source, list(self.notes), plugins)


def _load_as(role: str, spec: str) -> str:
    """Load a plugin that must be a learner, or a policy, and give its name."""
    name = load_plugin(spec)
    catalogue, other = (LEARNERS, "policy") if role == "learner" else (POLICIES, "learner")
    if not catalogue.has(name):
        raise InputError(f"{spec} is a {other}, not a {role}; give it as --{other}")
    return name


def draft(
    source: str | Path | Mapping[str, Any] | None,
    *,
    ues: int | None = None,
    slots: int | None = None,
    seed: int | None = None,
    learner: str | None = None,
    policy: str | None = None,
    settings: Mapping[str, object] | None = None,
    plugins: Iterable[str] = (),
) -> Draft:
    if isinstance(source, str | Path):
        path = find_scenario(source)
        setup, notes = read_scenario(path)
        made = Draft(setup, str(path), notes)
    else:
        made = Draft(from_table(source or {}, Path.cwd()), "the scenario")
    for spec in plugins:
        load_plugin(spec)
        made.plugins.append(spec)
    if ues is not None:
        made = _resize(made, ues, share_load=source is None)
    named = {"slots": slots, "seed": seed, "group.learner": learner, "cell.policy": policy}
    for catalogue, name in ((LEARNERS, learner), (POLICIES, policy)):
        if name and ":" not in name:
            catalogue.find(name)
    made = made.set({k: v for k, v in named.items() if v is not None} | dict(settings or {}))
    if learner and (own := POLICIES.find(made.scenario.cell.policy).learner):
        made.notes.append(f"This policy decides alone, so its UEs run {own}, not {learner}.")
    return made


def _resize(made: Draft, ues: int, share_load: bool) -> Draft:
    setup = made.scenario
    if ues < len(setup.group):
        raise InputError(f"--ues {ues} leaves a group empty; give {len(setup.group)} or more")
    # Each group keeps one UE, and the rest are shared in proportion.
    spare, weights = ues - len(setup.group), [group.count - 1 + 1e-9 for group in setup.group]
    edges = [round(spare * sum(weights[:n]) / sum(weights)) for n in range(len(weights) + 1)]
    counts = [1 + edges[n + 1] - edges[n] for n in range(len(weights))]
    settings: dict[str, object] = {f"group[{n}].count": count for n, count in enumerate(counts)}
    shared = share_load and ues > setup.ues
    if shared:
        settings["group.traffic.packets_per_ms"] = Poisson().packets_per_ms * setup.ues / ues
    made = made.set(settings)
    if shared:
        made.notes.append(
            f"The {ues} UEs share the default cell's load: "
            f"{settings['group.traffic.packets_per_ms']:.3g} packets/ms each."
        )
    elif len(counts) > 1:
        made.notes.append(f"The groups now have {', '.join(map(str, counts))} UEs.")
    return made


def prepare(made: Draft) -> tuple[Job, dict[str, str]]:
    """The job, and the SHA-256 of each trace file in it."""
    try:
        setup = _with_schedulers(made.scenario)
        traces, hashes, trace_notes = load_traces(setup)
    except InputError as error:
        raise InputError(f"{made.source}: {error}") from None
    load, share, floor_w = outlook(setup, traces)
    notes = [*made.notes, *trace_notes, *_oddities(setup)]
    if share is not None and share >= 1:
        notes.append(
            f"The load, {load:.3g} fragments a slot, is above the cell's capacity for this mix of "
            f"UEs, {round(load / share, 6):.3g}, so queues will grow. Lower the load, or raise "
            "cell.peak_power_w, cell.bandwidth_mhz or cell.rates."
        )
    elif share is not None and share >= _NEAR_CAPACITY:
        notes.append(
            f"The load is {share:.0%} of the cell's capacity: targets may be out of reach."
        )
    job = Job(
        scenario=setup, traces=traces, floor_w=floor_w, capacity_share=share, notes=tuple(notes)
    )
    return job, hashes


def _oddities(setup: Scenario) -> Iterator[str]:
    """What is valid, but unlikely to be meant."""
    radio = Radio(setup.cell)
    for group in setup.group:
        if late := [change.slot for change in group.changes if change.slot >= setup.slots]:
            yield f"The run ends before the change of group {group.name} at slot {late[0]:,}."
        for _, model in group.channels:
            if not isinstance(model, ChannelTrace):
                law = state_law(model, radio, setup.cell.slot_ms, {})
                if max(law[0], law[-1]) > _END_STATE_SHARE:
                    yield (
                        f"At {model.mean_db:g} dB, group {group.name} is almost always in an end "
                        "state, and power is reckoned at that state's gain. Bring mean_db within "
                        "cell.states_db, or widen that and cell.edges_db."
                    )


def _with_schedulers(setup: Scenario) -> Scenario:
    """Check the named policy and learners, and their options."""
    policy = _check(POLICIES, setup.cell.policy, setup.cell.policy_options, "cell.policy")
    groups = []
    for number, group in enumerate(setup.group):
        _check(LEARNERS, group.learner, group.learner_options, f"group[{number}].learner")
        if policy.learner:
            group = replace(group, learner=policy.learner, learner_options={})
        groups.append(group)
    return replace(setup, group=tuple(groups))


def _check(catalogue: Catalogue[Any], name: str, options: dict[str, float], key: str) -> Any:
    try:
        kind = catalogue.find(name)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    build(options, kind.Options, f"{key}_options")
    return kind
