import copy
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from test_jobs import settles_to, threads

from tieline import InputError, Network

FAULTS = {
    "loss and delay": ["loss,probability=0.3", "delay,seconds=0.2"],
    "jitter, copies and a crash": [
        "delay,seconds=0,jitter=0.3",
        "duplicate,probability=0.2",
        "crash,agent=mg3,from=1,until=2",
    ],
    "instruments and a trip": [
        "loss,on=sensors,probability=0.2",
        "delay,on=actuators,seconds=0.1",
        "trip,between=mg1:mg2,from=2",
    ],
}
pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")


@pytest.fixture(params=[(faults, hold) for faults in FAULTS for hold in (0, 0.2)], ids=str)
def faulty(request, mixed):
    network = mixed.with_settings({"communication.hold_for": request.param[1]})
    for fault in FAULTS[request.param[0]]:
        network = network.with_fault(fault)
    return network


def assert_same(played, simulated):
    pd.testing.assert_frame_equal(played.trajectory, simulated.trajectory, rtol=1e-9, atol=1e-11)
    assert played.files["messages.csv"] == simulated.files["messages.csv"]
    assert played.cost == pytest.approx(simulated.cost, rel=1e-11)


def counts(result):
    return {key: result.summary["messages"]["state"][key] for key in ("sent", "dropped", "bytes")}


def play(env, gain, seed):
    """Returns the sum of the rewards, and each tick's observations."""
    seen, total = [env.reset(seed=seed)[0]], 0
    while env.agents:
        observations, rewards, *_ = env.step({name: env.view(name, seen[-1][name]).linear(gain) for name in env.agents})
        seen.append(observations)
        total += np.sum(list(rewards.values()))
    return total, seen


def test_a_controller_that_plays_the_gain_repeats_simulate(faulty, optimal):
    calls = []

    def controller(agent, view):
        calls.append((view.tick, agent, view.own.shape, threading.get_ident()))
        return view.linear(optimal)

    options = {"seconds": 4, "rollouts": 150, "warmup": 1, "seed": 3}
    played = faulty.simulate(controller=controller, **options)
    assert_same(played, faulty.simulate(optimal, **options))
    assert calls == [(tick, name, (150, 4), threading.get_ident()) for tick in range(40) for name in faulty.agents]
    assert played.stable is None and "run.json" not in played.files


@pytest.mark.parametrize("rollouts", [None, 150])
def test_an_env_that_plays_the_gain_repeats_simulate(faulty, optimal, rollouts):
    env = faulty.vector_env(rollouts, seconds=4) if rollouts else faulty.env(seconds=4)
    total, seen = play(env, optimal, seed=3)
    simulated = faulty.simulate(optimal, seconds=4, seed=3, rollouts=rollouts or 1)
    assert -total / 40 / (rollouts or 1) == pytest.approx(simulated.cost, rel=1e-11)
    assert len(seen) == 41 and env.messages == counts(simulated)
    assert_same(env.result(), simulated)


def test_an_agent_sees_its_own_values_and_what_arrived_and_pays_its_own_share():
    network = Network("six").with_fault("delay,seconds=0.2").with_fault("cut,between=mg1:mg2,from=1")
    env = network.env(seconds=2)
    _, seen = play(env, network.solve(), seed=1)
    names, truth = network.agents["mg2"].observation_names, env.result().trajectory
    observed = pd.DataFrame([tick["mg2"] for tick in seen[:20]], columns=names)
    assert len(names) == 4 + 2 * 6 and list(observed["mg2.frequency"]) == list(truth["mg2.frequency"])
    stamps = np.clip(np.arange(20) - 2, 0, 9)
    assert list(observed["mg1.tie_flow"]) == list(truth["mg1.tie_flow"][stamps])
    assert list(observed["mg1.age"]) == list(np.arange(20) - stamps)
    assert list(observed["mg1.fresh"]) == [0] * 2 + [1] * 10 + [0] * 8

    own = [env.reset()[0], *(env.step(dict.fromkeys(env.agents, 1.0))[0] for _ in range(3))][-1]["mg4"][:4]
    reward = env.step(dict.fromkeys(env.agents, 3.0))[1]["mg4"]
    assert -reward == pytest.approx(own**2 @ [1e6, 0.1, 1, 1] + 9, rel=1e-12)


def test_the_central_env_is_the_agents_side_by_side():
    network = Network("valley").with_fault("loss,probability=0.3")
    central, apart = network.gym_env(seconds=3), network.env(seconds=3)
    central.reset(seed=4), apart.reset(seed=4)
    for tick in range(30):
        action = np.sin(tick + np.arange(4)) / 10
        observation, reward, _, truncated, _ = central.step(action)
        observations, rewards, *_ = apart.step({"works": action[0], "dam": action[1:2], "village": action[2:]})
        assert list(observation) == list(np.concatenate(list(observations.values())))
        assert reward == pytest.approx(sum(rewards.values())) and truncated == (tick == 29)


@pytest.mark.filterwarnings("ignore:.*(infinity|symmetric and normalized|spec)")
@pytest.mark.parametrize("name", ["mixed", "valley", "platoon"])
def test_the_libraries_own_checks_pass(name):
    network = Network(name).with_fault("loss,probability=0.3").with_fault("delay,seconds=0.2")
    parallel_api_test(network.env(seconds=20), num_cycles=1000)
    parallel_seed_test(lambda: network.env(seconds=20))
    check_env(network.gym_env(seconds=20))


def test_episodes_differ_and_repeat_and_a_copy_goes_on_alike(mixed):
    def second_tick(env, seed=None):
        env.reset(seed=seed)
        return env.step(np.ones(6))[0][0]

    env, other = mixed.gym_env(), mixed.gym_env()
    values = [second_tick(env), second_tick(env), second_tick(env, 2)]
    assert len(set(values)) == 3 and values[:2] == [second_tick(other, 1), second_tick(other)]
    assert list(copy.deepcopy(env).step(np.ones(6))[0]) == list(env.step(np.ones(6))[0])


def test_a_bad_action_is_named_and_changes_nothing(mixed):
    env, good = mixed.vector_env(3, seconds=0.1), dict.fromkeys(mixed.agents, np.zeros(3))
    with pytest.raises(InputError, match="call `reset` first"):
        env.step(good)
    env.reset()
    for bad, phrase in [
        ({"mg2": [0, np.nan, 0]}, "`mg2` is NaN in tick 0 of rollout 1"),
        ({"mg2": np.zeros((1, 3))}, r"shape \(1, 3\), and should have \(3, 1\)"),
        ({"mg2": 0.0}, "shape"),
        ({"mg2": None}, "no action for `mg2`"),
        ({"mg2": "much"}, "real numbers"),
        ({"mg9": 1}, "no agent"),
    ]:
        with pytest.raises(InputError, match=phrase):
            env.step(good | bad)
    assert env.step(good)[3]["mg1"].all()
    with pytest.raises(InputError, match="episode is over"):
        env.step(good)
    for options in [{"rollouts": 0}, {"rollouts": 10**12}, {"rollouts": 1, "seconds": 0}, {"rollouts": 1, "seed": -1}]:
        with pytest.raises(InputError):
            mixed.vector_env(**options)


def test_a_broken_controller_ends_the_job_with_its_own_error(mixed):
    before = threads()
    for controller, error, phrase in [
        (lambda agent, view: 1 / (3 - view.tick), ZeroDivisionError, "division"),
        (lambda agent, view: [1, 2], InputError, "`mg1` has the shape"),
        (lambda agent, view: np.inf, InputError, "`mg1` is inf in tick 0"),
    ]:
        with pytest.raises(error, match=phrase):
            mixed.simulate(controller=controller)
    assert settles_to(before)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_runaway_is_a_result_and_no_error(mixed, optimal):
    wild = -1e3 * optimal.k
    result = mixed.simulate(controller=lambda agent, view: view.linear(wild), seconds=60)
    assert result.stable is False and "ran away" in result.verdict
    assert 1 < len(play(mixed.env(seconds=60), wild, seed=1)[1]) < 20


def test_an_episode_survives_a_shallow_copy_another_thread_and_an_interrupt(mixed, capfd):
    env, plain = mixed.gym_env(), mixed.gym_env()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: (env.reset(), env.step(np.ones(6)))).result()
        copy.copy(env).step(np.full(6, 9))
        env.step(np.full(6, 2))

    class Interrupted:
        def __getattr__(self, name, episode=env._episode):
            return getattr(episode, name)

        def step(self, actions, episode=env._episode):
            episode.step(actions)
            raise KeyboardInterrupt

    env._episode = Interrupted()
    with pytest.raises(KeyboardInterrupt):
        env.step(np.full(6, 7))
    plain.reset(), plain.step(np.ones(6)), plain.step(np.full(6, 2))
    assert list(env.step(np.zeros(6))[0]) == list(plain.step(np.zeros(6))[0])
    assert env.result().cost == plain.result().cost and capfd.readouterr().err == ""


def test_a_gain_beyond_the_links_is_not_cut_down_in_silence(mixed, optimal):
    with pytest.raises(InputError, match="does not hear"):
        mixed.with_setting("communication.links=none").simulate(controller=lambda agent, view: view.linear(optimal))


def test_a_controller_that_sends_its_own_state_is_the_built_in_dapi():
    network = Network("inverters").with_fault("loss,probability=0.3").with_fault("delay,seconds=0.05")
    droops = {"a": 0.25, "b": 0.5, "c": 0.5, "d": 0.125}

    def averaging(agent, view):
        omega = view.sent[agent][:, 0]
        apart = sum(fresh * (omega - view.sent[other][:, 0]) for other, fresh in view.fresh.items())
        return np.column_stack([omega / droops[agent], omega - 0.01 / 1.5 * (view.own[:, 0] + apart)])

    own = network.with_setting("controller.sends=1").simulate(controller=averaging, rollouts=3, seconds=5)
    built_in = network.simulate("dapi:1.5,1", rollouts=3, seconds=5)
    assert own.cost == pytest.approx(built_in.cost, rel=1e-12)
    assert own.summary["messages"] == built_in.summary["messages"]


def test_a_tuned_controller_with_states_serves_other_jobs_but_is_no_matrix():
    network = Network("two-area").with_setting("dt=0.1")
    pid = network.tune(controller="pid", shared=True, no_margins=True)
    assert network.cost(pid) == pytest.approx(pid.cost, rel=1e-12) and "kd" in pid._repr_html_()
    with pytest.raises(InputError, match="states of its own"):
        0.9 * pid


def test_a_controller_and_an_env_play_a_gain_on_an_ac_network():
    network = Network("four-dg").with_fault("delay,seconds=0.02")
    simulated = network.simulate("start", seconds=7)
    gain = network.model("start")["K"]
    assert_same(network.simulate(controller=lambda _, view: view.linear(gain), seconds=7), simulated)
    env = network.env(seconds=7)
    play(env, gain, seed=1)
    assert_same(env.result(), simulated)
    assert network.agents["dg1"].observation_names[:2] == ("dg1.frequency", "dg1.voltage")
