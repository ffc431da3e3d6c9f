"""What a notebook or a script hands to `slotbid.run` and to the environments."""

import copy
import pickle
import subprocess
import sys
import threading

import gymnasium
import numpy as np
import pytest

import slotbid

SMALL = {"ues": 2, "slots": 300}
CLASSES = """
import slotbid

class Eager(slotbid.Learner):
    def bid(self, seen):
        return seen.rates[-1]

class Lowest(slotbid.Policy):
    def scores(self, view):
        return -1.0 * view.bids
"""
RUN = "print(slotbid.run(ues=2, slots=300, processes={}, learner={}, policy={})['digest'])\n"


@pytest.fixture
def notebook():
    names = {"__name__": "a_notebook"}
    exec(CLASSES, names)
    return names


@pytest.fixture
def digest(notebook):
    return slotbid.run(**SMALL, learner=notebook["Eager"], policy=notebook["Lowest"])["digest"]


def python(folder, *words):
    command = [sys.executable, *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def test_a_class_goes_wherever_a_name_does(notebook):
    eager, greedy = notebook["Eager"], slotbid.run(**SMALL, learner="greedy")["digest"]
    for given in (
        {"learner": eager},
        {"learner": "Eager", "plugins": [eager]},
        {"settings": {"group.learner": eager}},
        {"scenario": {"group": [{"learner": eager}]}},
    ):
        assert slotbid.run(**SMALL, **given)["digest"] == greedy


def test_a_class_that_cannot_be_used_gets_one_message(notebook):
    class Local(notebook["Eager"]):
        lock = threading.Lock()

    for given, message in (
        ({"learner": Local, "processes": 1}, "cannot be copied.*lock.*without `processes`"),
        ({"processes": None}, "processes cannot be None"),
        ({"speed": "x", "paced": True}, "speed cannot be 'x'"),
        ({"learner": notebook["Lowest"]}, "is a policy, not a learner"),
        ({"learner": dict}, "derive it from"),
        ({"learner": 3}, "give a class"),
        ({"learner": Local, "plugins": type("Local", (Local,), {})}, "rename one"),
    ):
        with pytest.raises(slotbid.InputError, match=message):
            slotbid.run(**SMALL, **given)


@pytest.mark.long
@pytest.mark.parametrize(
    "names", [("Eager", "Lowest"), ("__file__ + ':Eager'", "'script.py:Lowest'")]
)
def test_a_script_without_a_main_guard_runs_once(tmp_path, digest, names):
    first = "slotbid.run(ues=1, slots=10, out='made-once')\n"
    (tmp_path / "script.py").write_text(CLASSES + first + RUN.format(2, *names))
    done = python(tmp_path, "script.py")
    assert (done.stdout, done.stderr) == (f"{digest}\n", "")


SWEEP = """
import msgspec, numpy, slotbid

print("once")
chance = numpy.random.default_rng(1)

class Picky(slotbid.Learner):
    class Options(msgspec.Struct):
        extra: int = 0

    def bid(self, seen):
        self.multiplier = self.multiplier or chance.random()
        return seen.rates[-1] if seen.state >= least + self.options.extra else 0

for least in (2, 5):
    for processes in (0, 2):
        settings = {"group.learner_options.extra": 1}
        run = slotbid.run(ues=2, slots=300, learner=Picky, settings=settings, processes=processes)
        print(run["digest"], len({ue["multiplier"] for ue in run["ues"]}))
"""


@pytest.mark.long
@pytest.mark.parametrize(
    "words",
    [("sweep.py",), ("-c", "import sweep"), ("-c", SWEEP)],
    ids=["script", "module", "notebook"],
)
def test_processes_get_a_class_with_the_values_that_it_uses_now(tmp_path, words):
    (tmp_path / "sweep.py").write_text(SWEEP)
    done = python(tmp_path, *words)
    assert done.stderr == ""
    _, low, low_apart, high, high_apart = done.stdout.splitlines()
    assert low == low_apart != high == high_apart
    assert low.endswith(" 2")  # each process has draws of its own


@pytest.mark.long
def test_a_class_from_a_package_beside_the_script_runs_in_processes(tmp_path, digest):
    (tmp_path / "lab/mine").mkdir(parents=True)
    (tmp_path / "lab/mine/__init__.py").touch()
    (tmp_path / "lab/mine/both.py").write_text(
        "from . import __doc__" + CLASSES + RUN.format(1, "Eager", "Lowest")
    )
    (tmp_path / "lab/script.py").write_text("import mine.both")
    done = python(tmp_path, "lab/script.py")
    assert (done.stdout, done.stderr) == (f"{digest}\n", "")


def test_a_script_that_names_itself_is_a_plugin_on_the_command_line_too(tmp_path):
    (tmp_path / "script.py").write_text(CLASSES + RUN.format(0, "'script.py:Eager'", None))
    words = ["run", "--slots", "10", "--processes", "0", "--learner", "script.py:Eager"]
    assert python(tmp_path, "-m", "deploy", *words).returncode == 0


def test_an_environment_keeps_its_own_class_whatever_its_name():
    def sent(env):
        env.reset(seed=1)
        return sum(env.step(0)[4]["fragments_sent"].sum() for _ in range(200))

    eager, silent = (
        slotbid.BaseStationEnv(
            **SMALL,
            learner=type("Agent", (slotbid.Learner,), {"bid": lambda _, s, n=n: s.rates[n]}),
        )
        for n in (-1, 0)
    )
    assert (sent(eager) > 0, sent(silent)) == (True, 0)


def test_numpys_values_give_what_pythons_do(tmp_path):
    def arguments(whole, real, listed):
        return {
            "scenario": {"group": [{"count": whole(2), "delay_ms": real(32)}]},
            "ues": whole(3),
            "slots": whole(200),
            "settings": {"cell.rates": listed([0, 1, 2, 4]), "cell.peak_power_w": real(2.5)},
        }

    usual, numpys = arguments(int, float, list), arguments(np.int32, np.float32, np.array)
    more = {
        "seed": np.uint8(5),
        "processes": np.int64(1),
        "paced": np.True_,
        "speed": np.float32(8),
    }
    summary = slotbid.run(**numpys, **more, out=tmp_path / "record")
    assert summary["digest"] == slotbid.run(**usual, seed=5)["digest"]
    for make, given in (
        (slotbid.UeEnv, {"ue": np.int64(1), "delay_weight": np.float32(2)}),
        (slotbid.BaseStationEnv, {"reports": np.array(["queue", "packets"])}),
    ):
        envs = make(**numpys, **given), make(**usual, **{k: v.tolist() for k, v in given.items()})
        for env, whole in zip(envs, (np.int64, int), strict=True):
            env.reset(seed=whole(3))
            for _ in range(200):
                env.step(whole(1))
        assert envs[0].summary()["digest"] == envs[1].summary()["digest"]
    env = slotbid.parallel_env(max_cycles=np.int64(5))
    env.reset(seed=np.int64(3))
    assert env.summary()["seed"] == 3


def test_a_price_may_be_an_array_of_one_number():
    def digest_of(price):
        learner = type("Priced", (slotbid.Learner,), {"price": lambda *_: price})
        return slotbid.run(**SMALL, learner=learner, signalling="standing")["digest"]

    assert digest_of(np.array(0.25)) == digest_of(np.float32(0.25)) == digest_of(0.25)


@pytest.mark.parametrize("make", ["parallel_env", "UeEnv", "BaseStationEnv"])
def test_copies_differ_until_they_are_seeded(make):
    def next_seeds(env):
        copies = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env]
        return {(each.reset(), each.summary()["seed"])[1] for each in copies}

    env = getattr(slotbid, make)(**SMALL)
    assert len(next_seeds(env)) == len(next_seeds(env)) == 3
    env.reset(seed=1)
    assert len(next_seeds(env)) == 1


def test_an_environment_renders_as_text_and_refuses_other_modes():
    env = gymnasium.make("slotbid/UE-v0", **SMALL, render_mode="ansi")
    env.reset(seed=1)
    for _ in range(100):
        features, *_ = env.step(0)
    _, state, packets, fragments = map(int, env.render().splitlines()[2].split())
    assert env.render().startswith("slot 100 of 300\n")
    assert [state / 7, packets / (packets + 10)] == pytest.approx(features[[0, 5]])
    assert fragments >= packets > 0

    every_ue = slotbid.parallel_env(**SMALL, render_mode="ansi")
    every_ue.reset()
    assert len(every_ue.render().splitlines()) == 4
    with pytest.raises(slotbid.InputError, match="cannot be 'human'; give 'ansi'"):
        slotbid.parallel_env(render_mode="human")
    with pytest.warns(UserWarning, match="render_mode='ansi'"):
        assert slotbid.parallel_env().render() is None
