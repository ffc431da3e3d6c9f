"""A scenario together with the options that override it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from basestation.policies.catalogue import POLICIES
from deploy.scenario.checking import build, check_nested
from deploy.scenario.file import find_scenario, from_table, is_recorded, read_scenario
from deploy.scenario.keys import Place, places_set, with_keys
from deploy.scenario.plugins import check_neighbours, load_plugin, offer_class, spec_of
from deploy.scenario.python_values import plain
from deploy.scenario.scheduler_options import options_in, without_former_options, without_options
from deploy.scenario.signalling import without_scheme_defaults
from deploy.scenario.starts import with_random_starts
from protocol.errors import InputError
from protocol.models import OnOff, Poisson
from protocol.notes import Note
from protocol.plugins import Catalogue
from protocol.scenario import Group, Scenario
from protocol.text import printable
from ue.learners.catalogue import LEARNERS

# A learner or policy: its class, FILE.py:CLASS, MODULE:CLASS, or the name of a known one.
Plugin = str | type
_CATALOGUES: dict[str, Catalogue[Any]] = {"learner": LEARNERS, "policy": POLICIES}
_NAMES_UES = re.compile(r"(?i)\.(present|changes)\b")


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
    # What has been set on top of the source.
    chosen: frozenset[Place] = frozenset()
    # What a scheduler's own options have set. The tuner leaves these as they are.
    pinned: frozenset[Place] = frozenset()
    # Whether no scenario was given, so that more UEs share the default cell's load.
    shares_load: bool = False

    def set(self, settings: Mapping[str, object]) -> "Config":
        """A copy with these keys changed. A learner or policy may be FILE.py:CLASS."""
        plugins, resolved = list(self.plugins), dict[str, Any](settings)
        for key, value in settings.items():
            role = key.rpartition(".")[2].lower()
            if role in _CATALOGUES and isinstance(value, str) and ":" in value:
                resolved[key] = load_plugin(value)
                _check_role(role, resolved[key], value)
                plugins.append(value)
        _check_distinct([spec.rpartition(":")[2] for spec in dict.fromkeys(plugins)])
        check_nested(plugins, "plugins")
        check_neighbours(plugins)
        given = places_set(self.scenario, resolved)
        setup = with_keys(self.scenario, resolved, self.chosen)
        setup = without_former_options(self.scenario, setup, given, self.chosen)
        chosen = self.chosen | given
        notes = [*_unused_learners(setup, given), *_kept_timing(self.scenario, setup, chosen)]
        notes = list(dict.fromkeys([*self.notes, *notes]))
        return replace(self, scenario=setup, notes=notes, plugins=plugins, chosen=chosen)

    def with_classes(self, classes: Iterable[type]) -> "Config":
        """A copy in which these learners and policies can be named."""
        new = [kind for kind in dict.fromkeys(classes) if kind not in self.classes]
        _check_distinct(list(map(offer_class, (*self.classes, *new))))
        plugins = [*self.plugins, *map(spec_of, new)]
        return replace(self, classes=(*self.classes, *new), plugins=plugins)

    def varied(self, settings: Mapping[str, object]) -> "Config":
        """A point of a study. Its scheduler gets those of this config's options that it takes.

        The key `ues` acts as `--ues` does.
        """
        keys = {key: value for key, value in settings.items() if key.lower() != "ues"}
        ues = next((settings[key] for key in settings if key not in keys), None)
        point = _resized(self, ues, keys)
        inherited = {*options_in(self.scenario)} - places_set(self.scenario, keys)
        return replace(point, scenario=without_options(point.scenario, inherited))

    def without_options_for(self, points: Iterable["Config"]) -> "Config":
        """Without the options that are meant for these points' schedulers, and not for its own."""
        if not any(options_in(self.scenario)):
            return self
        taken = {place for point in points for place in options_in(point.scenario)}
        return replace(self, scenario=without_options(self.scenario, taken))

    def with_random_starts(self) -> "Config":
        """For runs on several seeds: each has other starts in traces, and other phases."""
        return replace(self, scenario=with_random_starts(self.scenario))


def _unused_learners(setup: Scenario, given: Set[Place]) -> Iterator[Note]:
    policy = setup.cell.policy_name
    if own := POLICIES.has(policy) and POLICIES.find(policy).learner:
        for number, group in enumerate(setup.group):
            place = ("group", str(number))
            places = {(*place, "learner_options", name) for name in group.learner_options}
            if group.learner != own and given & {*places, (*place, "learner")}:
                yield Note(f"This policy decides alone, so its UEs run {own}, not {group.learner}.")


def _kept_timing(old: Scenario, new: Scenario, chosen: Set[Place]) -> Iterator[Note]:
    """A report delay or period that suits one scheme may not suit the next."""
    if new.cell.scheme != old.cell.scheme:
        for key in sorted(new.cell.scheme.keys & {"report_delay_slots", "report_period_slots"}):
            if (slots := getattr(new.cell, key)) is not None and ("cell", key) not in chosen:
                yield Note(
                    f"The scenario's cell.{key} = {slots} also holds for {new.cell.scheme.words}.",
                    "Remove that key to get this scheme's default.",
                )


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
    flags = plain({key: value for key, value in named.items() if value is not None}, classes)
    keys = plain(settings or {}, classes)
    config = _read(str(source) if isinstance(source, str | Path) else plain(source, classes))
    config = config.with_classes(classes)
    for spec in (str(plugin) for plugin in listed if not isinstance(plugin, type)):
        load_plugin(spec)
        config.plugins.append(spec)
    _check_choice("learner", learner)
    _check_choice("policy", policy)
    for key, value in keys.items():
        if (flag := flags.get(key.lower(), value)) != value:
            config.notes.append(Note(f"The setting {key}={value} takes the place of {flag}."))
    config.shares_load = source is None
    return _resized(config, plain(ues), flags | keys)


def _read(source: str | Mapping[str, Any] | None) -> Config:
    if not isinstance(source, str):
        setup = from_table(source or {}, Path.cwd())
        setup = without_scheme_defaults(setup) if is_recorded(source or {}) else setup
        return Config(setup, "the scenario", name="unnamed" if source else "default")
    path = find_scenario(source)
    setup, notes, is_of_record = read_scenario(path)
    setup = without_scheme_defaults(setup) if is_of_record else setup
    # A record's scenario is named after its folder.
    name = path.absolute().parent.name if path.name == "scenario.toml" else path.stem
    return Config(setup, printable(str(path)), notes, name=printable(name))


def _check_choice(role: str, choice: object) -> None:
    if isinstance(choice, type):
        _check_role(role, choice.__name__, choice.__name__)
    elif not isinstance(choice, str | None):
        raise InputError(f"{role} cannot be a {type(choice).__name__}; give a class, or a name")
    elif choice and ":" not in choice:
        _CATALOGUES[role].find(choice)


def _resized(config: Config, given_ues: object, keys: Mapping[str, object]) -> Config:
    """With these keys, and so many UEs. A count or a load that the user has set stays as it is."""
    if given_ues is None:
        return config.set(keys)
    ues = build(given_ues, int, "ues")
    # These may name UEs that the cell has only once it is resized.
    others = {key: value for key, value in keys.items() if _NAMES_UES.search(key)}
    config = config.set({key: value for key, value in keys.items() if key not in others})
    groups, notes, share_load = config.scenario.group, list(config.notes), config.shares_load
    free = [n for n in range(len(groups)) if ("group", str(n), "count") not in config.chosen]
    if ("group",) in config.chosen:  # a whole list of groups is scaled as a file's would be
        free, share_load = list(range(len(groups))), False
    fixed = config.scenario.ues - sum(groups[n].count for n in free)
    if not free and ues != fixed:
        raise InputError(f"--ues {ues} contradicts the groups' count, {fixed} in all; give one")
    if ues < (fewest := fixed + len(free)):
        raise InputError(f"--ues {ues} leaves a group empty; give {fewest} or more")
    # Each group keeps one UE, and the rest are shared in proportion.
    weights = [groups[n].count - 1 + 1e-9 for n in free]
    edges = [0, *(round((ues - fewest) * part / sum(weights)) for part in accumulate(weights))]
    settings: dict[str, object] = {
        f"group[{n}].count": 1 + stop - start
        for n, (start, stop) in zip(free, pairwise(edges), strict=True)
    }
    is_load_open = ("group", "0", "traffic", "packets_per_ms") not in config.chosen
    is_random = isinstance(groups[0].traffic, Poisson | OnOff)
    if share_load and is_load_open and is_random and ues > Group().count:
        packets_per_ms = Poisson().packets_per_ms * Group().count / ues
        settings["group.traffic.packets_per_ms"] = packets_per_ms
        each = f"{packets_per_ms:.3g} packets/ms each"
        notes.append(Note(f"The {ues} UEs share the default cell's load: {each}."))
    resized = replace(config, notes=notes).set({**settings, **others})
    if len(groups) > 1:
        counts = ", ".join(str(group.count) for group in resized.scenario.group)
        resized.notes.append(Note(f"The groups now have {counts} UEs."))
    return resized
