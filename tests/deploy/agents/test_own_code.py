"""A plug-in runs its own code as it is on disk, and a script's class reaches the daemons whole."""

import os
import subprocess
import sys

import pytest

from deploy.api import run
from protocol import neighbours
from protocol.errors import InputError

AGENT = """
import slotbid
from knobs import LEAST

class {name}(slotbid.Learner):
    def bid(self, seen):
        return seen.rates[-1] if seen.state >= LEAST + 0 else 0
"""
STRUCTS = """
import functools
from typing import ClassVar

import msgspec
import slotbid

class Limits(msgspec.Struct, frozen=True, order=True):
    lowest: int
    highest: int = 7
    STEP: ClassVar[int] = 1

    @staticmethod
    def floor():
        return 1

    @classmethod
    def usual(cls):
        return cls(cls.floor() + cls.STEP)

class Shifted(Limits, frozen=True, kw_only=True):
    shift: int = 0

class Doubled(msgspec.Struct):
    value: int

    def __post_init__(self):
        self.value *= 2

EXTRA, ONCE = {Limits(2, 7): 1}, Doubled(1)

@functools.cache
def least(limits):
    return max(limits, Limits(0)).lowest + EXTRA[limits] + ONCE.value - Doubled(1).value

class Picky(slotbid.Learner):
    class Options(msgspec.Struct):
        more: int = 0

    def bid(self, seen):
        state = least(Limits.usual()) + Shifted(1, shift=1).shift + self.options.more
        return seen.rates[-1] if seen.state >= state else 0

for processes in (0, 1):
    keys = {"group.learner_options.more": 1}
    summary = slotbid.run(learner=Picky, ues=2, slots=300, settings=keys, processes=processes)
    print(summary["digest"])
"""


@pytest.fixture(autouse=True)
def own_imports(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    finders = [finder for finder in sys.meta_path if finder is not neighbours._Finder]
    monkeypatch.setattr(sys, "meta_path", finders)
    monkeypatch.setattr(neighbours, "_imported", {})
    yield
    sys.modules.pop("knobs", None)


def agent(folder, name, least):
    folder.mkdir()
    (folder / "agent.py").write_text(AGENT.format(name=name))
    (folder / "knobs.py").write_text(f"LEAST = {least}")
    return f"{folder}/agent.py:{name}"


def power_w(learner):
    return run(learner=learner, ues=2, slots=100)["power_mean_w"]


def test_plugins_that_run_in_turn_each_import_their_own_neighbour(tmp_path):
    eager, patient = agent(tmp_path / "a", "Eager", 0), agent(tmp_path / "b", "Patient", 5)
    first, second, third = map(power_w, (eager, patient, eager))
    assert first == third > second


def test_one_run_refuses_two_neighbours_of_one_name(tmp_path):
    both = [agent(tmp_path / "a", "Eager", 0), agent(tmp_path / "b", "Patient", 5)]
    with pytest.raises(InputError, match=r"a/knobs\.py and .*b/knobs\.py"):
        run(plugins=both, slots=5)


def test_a_module_of_the_caller_does_not_stand_in_for_a_neighbour(tmp_path):
    (tmp_path / "knobs.py").write_text("LEAST = 0")
    sys.path.insert(0, str(tmp_path))
    with pytest.raises(InputError, match=r"knobs\.py in place of .*b/knobs\.py"):
        power_w(agent(tmp_path / "b", "Patient", 5))


@pytest.mark.parametrize("edited", ["agent.py", "knobs.py"])
def test_an_edit_of_the_same_size_and_time_takes_effect(tmp_path, edited):
    learner, file = agent(tmp_path / "a", "Eager", 0), tmp_path / "a" / edited
    before_w, status = power_w(learner), file.stat()
    file.write_text(file.read_text().replace("0", "5", 1))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert power_w(learner) < before_w


@pytest.mark.long
def test_a_scripts_own_structs_give_one_digest_in_any_layout(tmp_path):
    (tmp_path / "own.py").write_text(STRUCTS)
    printed = subprocess.check_output([sys.executable, "own.py"], cwd=tmp_path, text=True)
    together, apart = printed.split()
    assert together == apart
