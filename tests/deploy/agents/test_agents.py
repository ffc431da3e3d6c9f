"""The learning environments, held against their libraries' checks and against real daemons."""

import hashlib
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

import slotbid as api

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
UE, STATION = "slotbid:slotbid/UE-v0", "slotbid:slotbid/BaseStation-v0"
UNLIKE = {
    "cell": {"rates": [0, 2, 5], "subbands": 2, "errors": True},
    "group": [{"count": 2, "delay_ms": 10}, {"count": 3, "traffic": {"model": "on-off"}}],
}
every_scenario = pytest.mark.parametrize(
    "scenario", [None, UNLIKE, "traces"], ids=["default", "unlike", "traces"]
)


@every_scenario
@pytest.mark.parametrize("name", [UE, STATION])
def test_gymnasiums_check_passes(name, scenario):
    check_env(gymnasium.make(name, scenario=scenario).unwrapped)


@pytest.mark.long
@every_scenario
def test_pettingzoos_checks_pass(scenario):
    parallel_api_test(api.parallel_env(scenario, max_cycles=200), 300)
    parallel_seed_test(lambda: api.parallel_env(scenario), num_cycles=50)  # steps for each agent


def trail(environment, steps):
    """A hash of all that random actions give, through the ends of episodes."""
    chance, digest = np.random.default_rng(0), hashlib.sha256()
    environment.reset(seed=4)
    for _ in range(steps):
        if agents := getattr(environment, "agents", None):
            outcome = environment.step({agent: chance.integers(8) for agent in agents})
            over = not environment.agents
        else:
            outcome = environment.step(chance.integers(3))
            over = outcome[3]
        digest.update(pickle.dumps(outcome))
        if over:
            environment.reset()
    return digest.digest()


@pytest.mark.long
@pytest.mark.parametrize("name", [UE, STATION, None])
def test_a_seed_gives_the_same_ten_thousand_steps_twice(name):
    cell = {"ues": 3, "slots": 4_000}
    twins = [gymnasium.make(name, **cell) if name else api.parallel_env(**cell) for _ in range(2)]
    assert trail(twins[0], 10_000) == trail(twins[1], 10_000)


@pytest.mark.long
def test_an_environment_pickles_in_mid_episode_and_runs_in_other_processes():
    environment = gymnasium.make(UE, slots=30).unwrapped
    environment.reset(seed=1)
    for _ in range(20):
        environment.step(3)
    twin = pickle.loads(pickle.dumps(environment))
    vector = gymnasium.vector.AsyncVectorEnv(
        [lambda: gymnasium.make(UE, slots=30)] * 2, context="spawn"
    )
    vector.reset(seed=[1, 2])
    last = [vector.step([3, 3]) for _ in range(30)][-1]
    vector.close()
    digests = {
        [e.step(3) for _ in range(10)][-1][4]["summary"]["digest"] for e in (environment, twin)
    }
    assert digests == {last[4]["summary"]["digest"][0]}
    assert (last[2].tolist(), last[3].tolist()) == ([False] * 2, [True] * 2)


def outcome_after(steps, slots, name, **options):
    """The observation, the mask and whether the episode is over."""
    options |= {"scenario": UNLIKE, "slots": slots, "settings": {"group.traffic.packets_per_ms": 1}}
    environment = gymnasium.make(name, **options).unwrapped if name else api.parallel_env(**options)
    environment.reset(seed=3)
    for _ in range(steps):
        seen, _, _, truncated, _ = environment.step(1 if name else {"ue_0": 1, "ue_4": 2})
    assert environment.summary()["slots"] == steps
    return seen, environment.action_masks(), truncated if name else truncated["ue_0"]


@pytest.mark.parametrize("slots", [1, 25])
@pytest.mark.parametrize(
    ("name", "options"),
    [(UE, {}), (STATION, {}), (STATION, {"reports": ["head_age", "arrived"]}), (None, {})],
)
def test_the_last_observation_is_that_of_a_longer_episode(name, options, slots):
    *last, is_over = outcome_after(slots, slots, name, **options)
    *going_on, is_longer_over = outcome_after(slots, slots + 5, name, **options)
    assert (is_over, is_longer_over) == (True, False)
    np.testing.assert_equal(last, going_on)


@pytest.mark.parametrize("name", [UE, STATION, None])
def test_an_action_out_of_range_is_refused_and_plays_no_slot(name):
    environment = gymnasium.make(name, ues=8).unwrapped if name else api.parallel_env(ues=8)
    environment.reset(seed=1)
    for action in (-1, 8, 1.5, np.nan, None, "1", [1, 2]):
        with pytest.raises(api.InputError, match="from 0 to 7"):
            environment.step(action if name else {"ue_0": action})
    with pytest.raises(api.InputError):
        environment.step({"ue_8": 0})
    for action in (7, np.int8(0), np.array(3), np.array([3]), 3.0):
        environment.step(action if name else {"ue_0": action})
    assert environment.summary()["slots"] == 5


RULES = """
import slotbid

def bid_rule(features):
    return min(int(9 * features[0] * (0.5 + features[6])), 7)

def winner_rule(features):
    states, _, queues = features.reshape(3, -1)
    return int((states + queues).argmax())

class Bidder(slotbid.Learner):
    def bid(self, seen):
        return slotbid.rate_for(bid_rule(slotbid.ue_features(self, seen)), seen)

class Picker(slotbid.Policy):
    reports = ("queue",)

    def scores(self, view):
        return slotbid.scores_for(winner_rule(slotbid.cell_features(self, view)), view)
"""
CELL = (
    "slots = 1200\n[cell]\nsubbands = 2\nerrors = true\n[[group]]\ncount = 2\n[[group]]\ncount = 1"
)


@pytest.fixture
def rules(slotbid):
    (slotbid.folder / "rules.py").write_text(RULES)
    (slotbid.folder / "cell.toml").write_text(CELL)
    names = {}
    exec(RULES, names)
    return names


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "arguments", "rule", "words"),
    [
        (UE, {"ue": 2}, "bid_rule", ("--set", "group.1.learner=rules.py:Bidder")),
        (STATION, {"reports": ["queue"]}, "winner_rule", ("--policy", "rules.py:Picker")),
    ],
)
def test_a_rule_gives_the_digest_of_its_plugin_over_zeromq(
    slotbid, rules, name, arguments, rule, words
):
    environment = gymnasium.make(name, scenario=slotbid.folder / "cell.toml", **arguments)
    (features, info), truncated, steps = environment.reset(seed=7), False, []
    while not truncated:
        features, reward, _, truncated, info = environment.step(rules[rule](features))
        steps.append((reward, np.mean(info["power_w"]), np.mean(info["delay_ms"])))
    summary = slotbid.summary("cell.toml", "--seed", 7, *words)
    assert info["summary"]["digest"] == summary["digest"]
    # The steps add up to the summary's figures, and the reward follows its formula.
    ues, (rewards, power_w, delay_ms) = summary["ues"][arguments.get("ue", 0) :], np.array(steps).T
    assert power_w.mean() == pytest.approx(np.mean([ue["power_mean_w"] for ue in ues]))
    assert delay_ms.sum() == pytest.approx(
        np.mean([ue["delay_mean_ms"] * ue["packets_arrived"] for ue in ues])
    )
    price_w = (2 ** (14 / 5) - 2 ** (12 / 5)) / 2 / 10**-0.159
    assert rewards == pytest.approx(-power_w / price_w - delay_ms / 100)


@pytest.mark.long
def test_a_rule_for_every_ue_gives_the_digest_of_its_plugin_over_zeromq(slotbid, rules):
    environment = api.parallel_env(slotbid.folder / "cell.toml")
    seen, _ = environment.reset(seed=7)
    while environment.agents:
        seen, *_ = environment.step({agent: rules["bid_rule"](seen[agent]) for agent in seen})
    summary = slotbid.summary("cell.toml", "--seed", 7, "--learner", "rules.py:Bidder")
    assert environment.summary()["digest"] == summary["digest"]


def python(code, folder):
    (folder / "script.py").write_text(code)
    return subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)


def test_importing_slotbid_loads_nothing_heavy_and_gymnasium_may_follow(tmp_path):
    code = "import slotbid, sys\nprint({'numpy', 'gymnasium', 'zmq'} & set(sys.modules))\n"
    code += "import gymnasium\nprint(gymnasium.make('slotbid/UE-v0').action_space)"
    assert python(code, tmp_path).stdout == "set()\nDiscrete(8)\n"


@pytest.mark.parametrize(
    ("own", "line"),
    [
        ("ue", "import slotbid"),
        ("deploy", "import slotbid"),
        ("protocol", "import deploy.api"),
        ("protocol", "import ue"),
    ],
)
def test_a_users_file_that_hides_a_package_is_named(tmp_path, own, line):
    (tmp_path / f"{own}.py").write_text("")
    assert f"{own}.py hides slotbid's own package" in python(line, tmp_path).stderr
