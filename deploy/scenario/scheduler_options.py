"""Which of a scenario's `policy_options` and `learner_options` pass to another scheduler."""

from collections.abc import Callable, Iterator, Set
from typing import Any, NamedTuple

from msgspec.structs import replace

from basestation.policies.catalogue import POLICIES
from deploy.scenario.keys import Place
from protocol.plugins import Catalogue
from protocol.scenario import Options, Scenario
from ue.learners.catalogue import LEARNERS


class _Scheduler(NamedTuple):
    catalogue: Catalogue[Any]
    name: str
    options: Options

    def takes(self, option: str) -> bool:
        """A plug-in that is not loaded may take any."""
        if not self.catalogue.has(self.name):
            return True
        return option in self.catalogue.find(self.name).Options.__struct_fields__


def _schedulers(setup: Scenario) -> dict[Place, _Scheduler]:
    """The policy and then each group's learner, by the place of its options."""
    policy = _Scheduler(POLICIES, setup.cell.policy_name, setup.cell.policy_options)
    return {("cell", "policy_options"): policy} | {
        ("group", str(n), "learner_options"): _Scheduler(LEARNERS, g.learner, g.learner_options)
        for n, g in enumerate(setup.group)
    }


def _keeping(setup: Scenario, keeps: Callable[[Place, _Scheduler], bool]) -> Scenario:
    policy_options, *learner_options = (
        {name: value for name, value in each.options.items() if keeps((*place, name), each)}
        for place, each in _schedulers(setup).items()
    )
    pairs = zip(setup.group, learner_options, strict=True)
    groups = tuple(replace(group, learner_options=options) for group, options in pairs)
    return replace(setup, cell=replace(setup.cell, policy_options=policy_options), group=groups)


def options_in(setup: Scenario) -> Iterator[Place]:
    for place, each in _schedulers(setup).items():
        yield from ((*place, name) for name in each.options)


def without_options(setup: Scenario, places: Set[Place]) -> Scenario:
    """Those of `places` are left out where the scheduler does not take them."""
    return _keeping(setup, lambda place, each: place not in places or each.takes(place[-1]))


def without_former_options(
    old: Scenario, new: Scenario, given: Set[Place], chosen: Set[Place]
) -> Scenario:
    """A scheduler that is replaced takes its options with it.

    Those stay that are `given` with the new scheduler, and those that it takes and the user has
    `chosen` before.
    """
    formers = _schedulers(old)

    def keeps(place: Place, scheduler: _Scheduler) -> bool:
        if place in given or (place in chosen and scheduler.takes(place[-1])):
            return True
        former = formers.get(place[:-1], scheduler)
        return former.name.lower() == scheduler.name.lower() or not former.takes(place[-1])

    return _keeping(new, keeps)
