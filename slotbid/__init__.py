"""The public Python API of slotbid. `docs/extending.md` and `docs/agents.md` describe it.

Each name is loaded when it is first used, so importing this is quick and needs no extra.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING

from slotbid._registration import register_with_gymnasium

if TYPE_CHECKING:
    from basestation.policies.base import Policy, SlotView
    from deploy.agents.features import cell_features, rate_for, scores_for, ue_features
    from deploy.agents.parallel import parallel_env as parallel_env
    from deploy.agents.single import BaseStationEnv as BaseStationEnv
    from deploy.agents.single import UeEnv as UeEnv
    from deploy.api import run
    from deploy.api.studies import compare, sweep
    from protocol.errors import InputError, RunError
    from ue.learners.base import Learner, Observation

# Those that need the `rl` extra are left out, so that `import *` works without it.
__all__ = [
    "InputError", "Learner", "Observation", "Policy", "RunError", "SlotView",
    "cell_features", "compare", "rate_for", "run", "scores_for", "sweep", "ue_features",
]  # fmt: skip

_MODULES = {
    "basestation.policies.base": ("Policy", "SlotView"),
    "deploy.agents.features": ("cell_features", "rate_for", "scores_for", "ue_features"),
    "deploy.agents.parallel": ("parallel_env",),
    "deploy.agents.single": ("BaseStationEnv", "UeEnv"),
    "deploy.api": ("run",),
    "deploy.api.studies": ("compare", "sweep"),
    "protocol.errors": ("InputError", "RunError"),
    "ue.learners.base": ("Learner", "Observation"),
}


def _check_names() -> None:
    root = Path(__file__).resolve().parents[1]
    for name in ("protocol", "basestation", "ue", "deploy"):
        found = importlib.util.find_spec(name)
        if found and found.origin and Path(found.origin).resolve().parents[1] != root:
            raise ImportError(f"{found.origin} hides slotbid's own package {name!r}; rename it")


def _load(name: str) -> object:
    for module, names in _MODULES.items():
        if name in names:
            try:
                return globals().setdefault(name, getattr(importlib.import_module(module), name))
            except ModuleNotFoundError as error:
                if error.name not in ("gymnasium", "pettingzoo"):
                    raise
                raise ImportError(
                    f"slotbid.{name} needs the `rl` extra; install it, as in pip install '.[rl]'"
                ) from None
    raise AttributeError(f"module 'slotbid' has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker then still finds a misspelt name
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__


_check_names()
register_with_gymnasium()
