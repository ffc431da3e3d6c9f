"""Reads a scheduler such as `bsr+m-lwdf:exponent=0.2`, and gives the cell that runs it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from basestation.policies.catalogue import POLICIES
from deploy.scenario.checking import build
from deploy.scenario.config import Config, Plugin
from deploy.scenario.file import parse_value
from deploy.scenario.keys import places_set
from deploy.scenario.plugins import load_plugin
from deploy.scenario.signalling import can_work, why_not_policy
from deploy.scenario.stays import require_ues
from deploy.studies.study import Point
from protocol.errors import InputError
from protocol.notes import Note
from protocol.schemes import SCHEMES
from protocol.text import suggest
from ue.learners.catalogue import LEARNERS

_SCHEME, _LEARNER, _POLICY = "cell.signalling", "group.learner", "cell.policy"
_BUILT_IN = (*SCHEMES, *LEARNERS.built_in, *POLICIES.built_in)
_OPTION_FORM = "put a colon before each option, as in m-lwdf:exponent=0.2:mean_rate_slots=1000"
# The plus of 1e+3 joins no two parts, and the colon of FILE.py:CLASS starts no option.
_PLUS = re.compile(r"(?<![\d.][eE])\+|\+(?!\d)")
_OPTION_COLON = re.compile(r":(?=[^:/]*=[^/]*$)")


class _Part(NamedTuple):
    key: str  # the scenario's key that chooses it
    word: str  # as it was given, which may be FILE.py:CLASS
    name: str
    options: dict[str, object]  # as scenario keys


def split_schedulers(text: str) -> list[str]:
    """At each comma that is not in a list."""
    return [word.strip() for word in re.split(r",(?![^\[]*\])", text)]


def scheduler_points(base: Config, schedulers: Iterable[Plugin]) -> list[Point]:
    points = []
    for scheduler in schedulers:
        if isinstance(scheduler, type):
            name, own_base = scheduler.__name__, base.with_classes([scheduler])
        else:
            name, own_base = build(scheduler, str, "a scheduler"), base
        points.append(Point({"scheduler": name}, variant(own_base, name)))
    return points


def variant(base: Config, scheduler: str) -> Config:
    """A scheduler is a signalling scheme, a learner or a policy, or several joined by `+`.

    What it leaves open is the scenario's, unless that cannot work with what it names.
    """
    require_ues(base.scenario)
    parts = [_part(text) for text in _PLUS.split(scheduler)]
    names = {part.key: part.name for part in parts}
    if len(names) < len(parts):
        raise InputError(f"{scheduler} has two of a kind; write SIGNALLING+LEARNER+POLICY")
    cell, policy = base.scenario.cell, names.get(_POLICY)
    usable = (
        s for s in (cell.scheme, *SCHEMES.values()) if can_work(s, policy, [names.get(_LEARNER)])
    )
    scheme = SCHEMES.get(names.get(_SCHEME, "").lower()) or next(usable, cell.scheme)
    settings: dict[str, object] = {part.key: part.word for part in parts} | {_SCHEME: scheme.name}
    # A baseline would ignore the learner that is to be compared.
    is_baseline = POLICIES.find(cell.policy_name).learner
    if cell.policy and (is_baseline or why_not_policy(cell.policy, scheme)):
        settings.setdefault(_POLICY, None)
    options = {key: value for part in parts for key, value in part.options.items()}
    config = base.varied(settings | options).with_random_starts()
    if scheme != cell.scheme and _SCHEME not in names:
        text = f"It cannot work with the scenario's signalling, and ran with {scheme.name}."
        config.notes.append(Note(text))
    return replace(config, pinned=places_set(config.scenario, options))


def _part(text: str) -> _Part:
    word, *options = (each.strip() for each in _OPTION_COLON.split(text))
    if ":" in word and word.partition(":")[0].lower() in _BUILT_IN:
        raise InputError(f"{word} has an option with no value; {_OPTION_FORM}")
    name = load_plugin(word) if ":" in word else word
    key = _key_of(name)
    return _Part(key, word, name, dict(_settings(key, name, options)))


def _key_of(name: str) -> str:
    if name.lower() in SCHEMES:
        return _SCHEME
    if LEARNERS.has(name):
        return _LEARNER
    if POLICIES.has(name):
        return _POLICY
    remedy = _OPTION_FORM if "=" in name else suggest(name, _BUILT_IN)
    raise InputError(f"there is no scheduler {name!r}; {remedy}")


def _settings(key: str, name: str, options: list[str]) -> Iterator[tuple[str, object]]:
    """An option with a dot is a scenario key. Any other is one of the part's own."""
    if key == _SCHEME:
        table, own = "cell", sorted(SCHEMES[name.lower()].keys - {"signalling"})
    else:
        kind = LEARNERS.find(name) if key == _LEARNER else POLICIES.find(name)
        table, own = f"{key}_options", list(kind.Options.__struct_fields__)
    for option, _, value in (text.partition("=") for text in options):
        if "." not in (option := option.strip()):
            if option.lower() not in map(str.lower, own):
                raise InputError(f"{name} has no option {option!r}; {suggest(option, own)}")
            option = f"{table}.{option}"
        yield option, parse_value(value.strip())
