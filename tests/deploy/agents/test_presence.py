"""The environments in cells whose UEs come and go, or whose targets change."""

import pickle

import numpy as np
import pytest

import slotbid

SLOTS = 120
GROUPS = [
    {"count": 2, "traffic": {"packets_per_ms": 0.5}, "changes": [{"slot": 40, "delay_ms": 5}]},
    {
        "count": 3,
        "present": [1],
        "changes": [{"slot": 30, "present": 3}, {"slot": 70, "present": [2]}],
    },
]


class Highest(slotbid.Learner):
    def bid(self, seen):
        return seen.rates[-1]


class Oldest(slotbid.Policy):
    reports = ("head_age",)

    def scores(self, view):
        return slotbid.scores_for(slotbid.cell_features(self, view)[-5:].argmax(), view)


def digest_of(groups, **options):
    return slotbid.run({"group": groups}, slots=SLOTS, seed=1, **options)["digest"]


def test_an_agent_keeps_its_ue_through_a_change_of_target_while_others_move():
    groups = [GROUPS[0] | {"count": 1}, GROUPS[1]]
    env = slotbid.UeEnv({"group": groups}, slots=SLOTS)
    env.reset(seed=1)
    price_w = env._task.radio.typical_price()
    for slot in range(SLOTS):
        env = pickle.loads(pickle.dumps(env)) if slot == 50 else env
        _, reward, _, _, info = env.step(7)
        target_ms = 100 if slot < 40 else 5
        assert -reward == pytest.approx(info["power_w"] / price_w + info["delay_ms"] / target_ms)
    groups[0] |= {"learner": "Highest"}
    assert info["summary"]["digest"] == digest_of(groups, plugins=[Highest])


def test_the_base_stations_agent_sees_the_present_ues_and_gets_their_mean_reward():
    env = slotbid.BaseStationEnv({"group": GROUPS}, ["head_age"], delay_weight=0, slots=SLOTS)
    features, info = env.reset(seed=1)
    for slot in range(SLOTS):
        absent = [2, 4] if slot < 30 else [] if slot < 70 else [2, 3]
        assert not info["action_mask"][absent].any()
        assert not features[-5:][absent].any()
        features, reward, _, _, info = env.step(features[-5:].argmax())
        cost = info["power_w"].sum() / env._task.radio.typical_price()
        assert -reward == pytest.approx(cost / (5 - len(absent)))
    assert info["summary"]["digest"] == digest_of(GROUPS, policy=Oldest)


def test_only_the_ues_in_the_cell_are_agents():
    groups = [{"count": 3, "present": [1]}, GROUPS[0]]
    env = slotbid.parallel_env({"group": groups}, SLOTS)
    env.reset(seed=1)
    assert env.agents == env.possible_agents == ["ue_1", "ue_3", "ue_4"]
    powers_w = []
    while env.agents:
        *_, infos = env.step(dict.fromkeys(env.agents, 7))
        powers_w.append([info["power_w"] for info in infos.values()])
    summary = env.summary()
    assert summary["digest"] == digest_of(groups, learner=Highest)
    measured_w = [summary["ues"][ue]["power_mean_w"] for ue in (1, 3, 4)]
    assert np.mean(powers_w, axis=0) == pytest.approx(measured_w)


@pytest.mark.parametrize(
    ("make", "groups", "cause"),
    [
        (lambda cell: slotbid.UeEnv(cell, ue=3), GROUPS, "UE 3 is not in the cell"),
        (slotbid.parallel_env, GROUPS, "UE 2-4 is not in the cell"),
        (slotbid.parallel_env, [{"present": 0}], "empty at slot 0"),
        (slotbid.BaseStationEnv, [{"changes": [{"slot": 9, "present": 0}]}], "empty at slot 9"),
    ],
)
def test_a_slot_in_which_an_agent_cannot_act_is_refused_before_the_episode(make, groups, cause):
    with pytest.raises(slotbid.InputError, match=cause):
        make({"group": groups})
