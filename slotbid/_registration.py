"""Registers the environments with Gymnasium, whether that is imported before slotbid or after."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _register(gymnasium: Any) -> None:
    gymnasium.register("slotbid/UE-v0", "deploy.agents.single:UeEnv")
    gymnasium.register("slotbid/BaseStation-v0", "deploy.agents.single:BaseStationEnv")


class _AfterImport:
    """Waits for the import of Gymnasium, which is too slow to make for those who do not use it."""

    _searching = False

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        if name != "gymnasium" or self._searching:
            return None
        self._searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._searching = False
        loader: Any = spec and spec.loader
        if loader:
            execute = loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                _register(module)

            loader.exec_module = execute_and_register
        return spec


def register_with_gymnasium() -> None:
    if gymnasium := sys.modules.get("gymnasium"):
        _register(gymnasium)
    else:
        sys.meta_path.insert(0, _AfterImport())
