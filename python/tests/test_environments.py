import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
import supersuit
from gymnasium.utils.env_checker import check_env

from tieline import Fault, InputError, Network, TielineWarning

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")


def first_noise(env, **reset):
    env.reset(**reset)
    return env.step(np.zeros(env.action_space.shape))[0][0]


def test_copies_of_an_unseeded_environment_meet_their_own_noise(mixed):
    env = gymnasium.make("tieline/Network-v0", network=mixed)
    first_noise(env)
    assert len({first_noise(pickle.loads(pickle.dumps(env))) for _ in range(3)}) == 3
    assert first_noise(env, seed=5) == first_noise(mixed.gym_env(seed=5))

    vector = gymnasium.make_vec("tieline/Network-v0", 3, network="mixed")
    vector.reset()
    assert len(set(vector.step(np.zeros((3, 6)))[0][:, 0])) == 3

    agents = supersuit.pettingzoo_env_to_vec_env_v1(supersuit.pad_observations_v0(mixed.env(seed=None)))
    copies = supersuit.concat_vec_envs_v1(agents, 3)
    copies.reset()
    assert len(set(copies.step(np.zeros((18, 1)))[0][::6, 0])) == 3


def test_stable_baselines_copies_meet_their_own_noise():
    making = pytest.importorskip("stable_baselines3.common.env_util")
    vector = making.make_vec_env("tieline/Network-v0", 3, env_kwargs={"network": "six", "seconds": 0.2})
    vector.reset()
    assert len(set(vector.step(np.zeros((3, 6)))[0][:, 0])) == 3
    info = vector.step(np.zeros((3, 6)))[3][1]
    assert vector.env_method("result")[1].cost == pytest.approx(info["cost"])


def test_two_environments_on_the_default_seed_are_a_warning(mixed):
    envs = [mixed.gym_env(), mixed.gym_env(seed=1), mixed.gym_env()]
    usual = first_noise(envs[0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert first_noise(envs[1]) == usual != first_noise(envs[0])
    with pytest.warns(TielineWarning, match="the same noise"):
        assert first_noise(pickle.loads(pickle.dumps(envs[2]))) == usual


def test_np_random_is_honoured(mixed):
    env, noises = mixed.gym_env(), []
    for seed in (3, 3, 4):
        env.np_random = np.random.default_rng(seed)
        noises.append(first_noise(env))
    assert noises[0] == noises[1] != noises[2]
    skipping = supersuit.frame_skip_v0(mixed.env(), (1, 3))
    skipping.reset(seed=1)
    assert skipping.step(dict.fromkeys(mixed.agents, np.zeros(1)))[0]["mg1"][0] != 0


@pytest.mark.filterwarnings("ignore:.*(infinity|symmetric and normalized|spec)")
def test_the_spaces_follow_the_limits_and_the_type(mixed):
    limited = mixed.with_settings({"microgrid.mg2.control_limit": 7})
    assert list(limited.gym_env().action_space.high) == [np.inf, 7, *[np.inf] * 4]
    assert list(limited.gym_env(action_limit=range(1, 7)).action_space.low) == [-1, -2, -3, -4, -5, -6]
    assert list(Network("valley").env(action_limit={"village.battery.control": 2}).action_space("village").high)[1] == 2
    env = limited.gym_env(dtype=np.float32, action_limit=1)
    check_env(env)
    assert env.reset()[0].dtype == env.action_space.dtype == mixed.vector_env(2, dtype="float32").reset()[0]["mg1"].dtype
    for limit in ([1, 2], {"mg9": 1}, 0, "much"):
        with pytest.raises(InputError, match="action_limit"):
            mixed.env(action_limit=limit)


def test_an_episode_ends_when_the_plant_runs_away():
    env = Network.from_matrices([[0, 1], [20, 0]], [0, 1], time="continuous").gym_env(seed=2)
    env.reset()
    while not any((step := env.step([0.0]))[2:4]):
        pass
    assert step[2] and not step[3] and 1e6 < -step[1] < 1e15

    vector = Network("six").vector_env(2, seconds=60, seed=2)
    vector.reset()
    terminated = [vector.step(dict.fromkeys(vector.agents, np.array([0, 1e4])))[2]["mg1"] for _ in range(50)]
    assert list(terminated[-1]) == [False, True] and vector.agents


def test_the_last_step_and_an_automatic_reset_keep_the_episodes_figures(mixed):
    vector = gymnasium.make_vec("tieline/Network-v0", 2, network=mixed.with_fault("loss,probability=0.3"), seconds=1)
    vector.reset(seed=1)
    info = [vector.step(np.ones((2, 6))) for _ in range(11)][9][4]
    result = vector.envs[1].unwrapped.result()
    assert result.seconds == 1 and info["cost"][1] == pytest.approx(result.cost, rel=1e-12)
    assert info["nadir"][1] == result.frequency_quality.nadir.min() < 0
    assert info["messages"]["dropped"][1] == result.summary["messages"]["state"]["dropped"] > 0


def test_a_reset_sets_load_steps_and_faults_for_one_episode(mixed):
    env, step = mixed.gym_env(seconds=1, load="steps"), {"microgrid": "mg3", "at": 0.2, "size": 9}
    for options, dropped, load in [({"load_step": [step], "fault": Fault("cut")}, 100, 9), (None, 0, 0)]:
        env.reset(options=options)
        info = [env.step(np.zeros(6)) for _ in range(10)][-1][4]
        assert info["messages"]["dropped"] == dropped and env.result().trajectory["mg3.load"].iloc[-1] == load
    with pytest.raises(InputError, match="no option 'difficulty'"):
        env.reset(options={"difficulty": 3})


def test_an_episode_is_played_again_only_once_however_often_it_changes_threads(mixed, monkeypatch):
    env, plain, replays = mixed.gym_env(seed=1), mixed.gym_env(seed=1), []
    monkeypatch.setattr(env, "_replayed", lambda record, replay=env._replayed: replays.append(1) or replay(record))
    env.reset(), plain.reset()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        for pool in [first, second] * 20:
            assert list(pool.submit(env.step, np.ones(6)).result()[0]) == list(plain.step(np.ones(6))[0])
    assert len(replays) == 1
