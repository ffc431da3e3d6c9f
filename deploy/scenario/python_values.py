"""Turns what a caller in Python gives into the plain values that a scenario file would hold."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from deploy.scenario.checking import check_nested


def plain(value: Any, classes: list[type] | None = None) -> Any:
    """With `classes`, a class becomes its name, and is added to that list."""
    check_nested(value)
    return _plain(value, classes)


def _plain(value: Any, classes: list[type] | None) -> Any:
    match value:
        case np.generic() | np.ndarray():
            return plain(value.tolist(), classes) if value.dtype == object else value.tolist()
        case Mapping():
            return {_plain(key, None): _plain(item, classes) for key, item in value.items()}
        case list() | tuple() | range():
            return [_plain(item, classes) for item in value]
        case PurePath():
            return str(value)
        case type() if classes is not None:
            classes.append(value)
            return value.__name__
        case _:
            return value
