"""Prints each dependency that a user may install, pinned to its lowest declared version."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for extra in extras.keys() - {"test", "lint", "fuzz"}:
    project["dependencies"] += extras[extra]
print(*(requirement.replace(">=", "==") for requirement in project["dependencies"]))
