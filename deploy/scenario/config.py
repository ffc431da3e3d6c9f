"""A scenario together with the options that override it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from msgspec import structs

from basestation.policies.catalogue import POLICIES
from deploy.scenario.checking import build
from deploy.scenario.file import find_scenario, from_table, read_scenario, with_keys
from deploy.scenario.plugins import load_plugin, offer_class, spec_of
from deploy.scenario.python_values import plain
from deploy.scenario.trace_files import map_traces
from protocol.errors import InputError
from protocol.notes import Note
from protocol.plugins import Catalogue
from protocol.scenario import Poisson, Scenario, TraceFile
from protocol.text import printable
from ue.learners.catalogue import LEARNERS

# A learner or policy: its class, FILE.py:CLASS, MODULE:CLASS, or the name of a known one.
Plugin = str | type
_CATALOGUES: dict[str, Catalogue[Any]] = {"learner": LEARNERS, "policy": POLICIES}


@dataclass
class Config:
    """A checked scenario, where it came from, and what its user should be told of it."""

    scenario: Scenario
    source: str
    notes: list[Note] = field(default_factory=list)
    plugins: list[str] = field(default_factory=list)
    name: str = "default"  # for a heading
    # The plug-ins that were given as classes. `plugins` names them too.
    classes: tuple[type, ...] = ()

    def set(self, settings: Mapping[str, object]) -> "Config":
        """A copy with these keys changed. A learner or policy may be FILE.py:CLASS."""
        plugins, resolved = list(self.plugins), dict[str, Any](settings)
        for key, value in settings.items():
            if key.endswith((".learner", ".policy")) and isinstance(value, str) and ":" in value:
                resolved[key] = load_plugin(value)
                _check_role(key.rpartition(".")[2], resolved[key], value)
                plugins.append(value)
        _check_distinct([spec.rpartition(":")[2] for spec in dict.fromkeys(plugins)])
        setup = with_keys(self.scenario, resolved)
        return replace(self, scenario=setup, notes=list(self.notes), plugins=plugins)

    def note_if_unused(self, learner: str) -> None:
        if (own := POLICIES.find(self.scenario.cell.policy_name).learner) not in (None, learner):
            text = f"This policy decides alone, so its UEs run {own}, not {learner}."
            self.notes.append(Note(text))

    def with_random_starts(self) -> "Config":
        """For runs on several seeds: each starts a trace elsewhere, unless that has a `start`."""

        def started(model: TraceFile) -> TraceFile:
            return structs.replace(model, start=model.start or "random")

        return replace(self, scenario=map_traces(self.scenario, started))


def _check_distinct(names: list[str]) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two plugins of one run have the class name {twice[0]}; rename one")


def _check_role(role: str, name: str, shown: str) -> None:
    """Of a plug-in that has been loaded, and must be a learner, or a policy."""
    if not _CATALOGUES[role].has(name):
        other = "policy" if role == "learner" else "learner"
        raise InputError(f"{shown} is a {other}, not a {role}; give it as --{other}")


def configure(
    source: str | Path | Mapping[str, Any] | None,
    *,
    ues: int | None = None,
    slots: int | None = None,
    seed: int | None = None,
    learner: Plugin | None = None,
    policy: Plugin | None = None,
    signalling: str | None = None,
    settings: Mapping[str, object] | None = None,
    plugins: Plugin | Iterable[Plugin] = (),
) -> Config:
    listed = [plugins] if isinstance(plugins, str | type) else list(plugins)
    classes = [plugin for plugin in listed if isinstance(plugin, type)]
    named = {"slots": slots, "seed": seed, "group.learner": learner, "cell.policy": policy}
    named["cell.signalling"] = signalling
    keys = plain({k: v for k, v in named.items() if v is not None} | dict(settings or {}), classes)
    config = _read(plain(source, classes))

    config.classes = tuple(dict.fromkeys(classes))
    _check_distinct(list(map(offer_class, config.classes)))
    config.plugins += map(spec_of, config.classes)
    for spec in (str(plugin) for plugin in listed if not isinstance(plugin, type)):
        load_plugin(spec)
        config.plugins.append(spec)
    if ues is not None:
        config = _resize(config, build(plain(ues), int, "ues"), share_load=source is None)
    _check_choice("learner", learner)
    _check_choice("policy", policy)
    config = config.set(keys)
    if learner:
        config.note_if_unused(plain(learner, []))
    return config


def _read(source: str | Mapping[str, Any] | None) -> Config:
    if not isinstance(source, str):
        setup = from_table(source or {}, Path.cwd())
        return Config(setup, "the scenario", name="unnamed" if source else "default")
    path = find_scenario(source)
    setup, notes = read_scenario(path)
    # A record's scenario is named after its folder.
    name = path.absolute().parent.name if path.name == "scenario.toml" else path.stem
    return Config(setup, str(path), notes, name=printable(name))


def _check_choice(role: str, choice: object) -> None:
    if isinstance(choice, type):
        _check_role(role, choice.__name__, choice.__name__)
    elif not isinstance(choice, str | None):
        raise InputError(f"{role} cannot be a {type(choice).__name__}; give a class, or a name")
    elif choice and ":" not in choice:
        _CATALOGUES[role].find(choice)


def _resize(config: Config, ues: int, share_load: bool) -> Config:
    setup = config.scenario
    if ues < len(setup.group):
        raise InputError(f"--ues {ues} leaves a group empty; give {len(setup.group)} or more")
    # Each group keeps one UE, and the rest are shared in proportion.
    spare, weights = ues - len(setup.group), [group.count - 1 + 1e-9 for group in setup.group]
    edges = [round(spare * sum(weights[:n]) / sum(weights)) for n in range(len(weights) + 1)]
    counts = [1 + edges[n + 1] - edges[n] for n in range(len(weights))]
    settings: dict[str, object] = {f"group[{n}].count": count for n, count in enumerate(counts)}
    notes = list(config.notes)
    if share_load and ues > setup.ues:
        packets_per_ms = Poisson().packets_per_ms * setup.ues / ues
        settings["group.traffic.packets_per_ms"] = packets_per_ms
        each = f"{packets_per_ms:.3g} packets/ms each"
        notes.append(Note(f"The {ues} UEs share the default cell's load: {each}."))
    elif len(counts) > 1:
        notes.append(Note(f"The groups now have {', '.join(map(str, counts))} UEs."))
    return replace(config, notes=notes).set(settings)
