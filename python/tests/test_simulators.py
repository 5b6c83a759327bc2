import multiprocessing
import os
import pickle
import signal
import socket
import threading
import time
import urllib.request
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import gymnasium
import numpy as np
import pytest

from tieline import InputError, JobError, Network

SIX = Network("six").with_settings({"risk": None})
MODEL = SIX.model()
Y0, U0 = np.tile([50.0, 300.0, 0.0, 0.0], 6), np.full(6, 300.0)
NOISE = MODEL["G"] * np.ravel(MODEL["noise_std"])


class Six:
    """The built-in network around an operating point, with a row for each rollout."""

    def reset(self, seeds):
        self.generators = [np.random.default_rng(seed) for seed in seeds]
        self.x, self.tick = np.zeros((len(seeds), 24)), 0
        return self.x + Y0

    def applied(self, u):
        return u

    def step(self, u):
        if self.tick % 64 == 0:
            self.noise = np.stack([generator.standard_normal((64, 6)) for generator in self.generators], axis=1)
        self.x = self.x @ MODEL["A"].T + self.applied(u - U0) @ MODEL["B"].T + self.noise[self.tick % 64] @ NOISE.T
        self.tick += 1
        return self.x + Y0


class RoughSix(Six):
    def applied(self, u):
        return np.clip(u - np.clip(u, -0.5, 0.5), -15, 15)


def six(plant, **keys):
    agents = {name: {"outputs": agent.outputs, "inputs": agent.inputs} for name, agent in SIX.agents.items()}
    mask = np.kron(abs(np.subtract.outer(range(6), range(6))) <= 1, np.ones(4))
    weights = {"q": MODEL["Q"], "r": MODEL["R"], "start": MODEL["K"], "mask": mask}
    return Network.from_simulator(plant, dt=0.1, agents=agents, y0=Y0, u0=U0, vectorized=True, **weights, **keys)


class Lag:
    """It uses NumPy's global generator, as many scripts do."""

    def reset(self, seed):
        np.random.seed(seed)
        self.x, self.tick = np.zeros(2), 0
        return self.x

    def step(self, u):
        self.x = [[0.9, 0.1], [0.0, 0.8]] @ self.x + u + self.noise()
        self.tick += 1
        return self.x

    def noise(self):
        return np.random.randn(2)


TWO = {"a": {"outputs": [0], "inputs": [0]}, "b": {"outputs": [1], "inputs": [1]}}


def lag(plant=Lag, **keys):
    return Network.from_simulator(plant, dt=0.5, agents=TWO, start=[[0.1, 0.1], [0, 0.1]], **keys)


def test_six_as_a_numpy_class_is_learned_to_one_percent():
    gain = six(Six).learn(budget=30_000)
    assert SIX.cost(gain) < 1.01 * SIX.solve(no_margins=True).cost
    assert (gain.stable, gain.risk, gain.optimal_cost, gain.noise_moments) == (True, None, None, None)


def test_a_dead_band_and_a_saturation_do_not_keep_it_from_improving():
    net = six(RoughSix)
    start, learned = (net.simulate(gain, rollouts=50, seconds=100).cost for gain in ("start", net.learn(budget=3000)))
    assert learned < 0.8 * start


def test_a_test_is_the_plain_loop_on_its_seed_and_has_the_figures_of_frequency():
    plant, outputs, cost = Six(), [], 0
    y = plant.reset([77])
    for _ in range(200):
        outputs.append(y[0])
        u = -(y - Y0) @ MODEL["K"].T
        cost += ((y - Y0) @ MODEL["Q"] @ (y - Y0).T + u @ MODEL["R"] @ u.T).item() / 200
        y = plant.step(U0 + u)
    test = six(Six, frequencies=range(0, 24, 4)).simulate("start", seed=77)
    assert test.cost == pytest.approx(cost, rel=1e-9)
    np.testing.assert_allclose(test.trajectory["mg2.y5"], np.array(outputs)[:, 4], rtol=1e-12)
    assert test.frequency["mg2"]["nadir"] == pytest.approx(np.array([*outputs, y[0]])[:, 4].min() - 50)
    assert test.stable is None and "not known" in test.verdict


def test_the_risk_comes_from_given_moments_or_from_estimates_and_says_which():
    test = partial(Network.simulate, gain="start", rollouts=200, seconds=100, warmup=20)
    given, estimated = test(six(Six, noise_covariance=MODEL["W"])), test(six(Six, risk={}))
    assert (given.noise_moments, estimated.noise_moments) == ("given", "estimated")
    assert given.risk == pytest.approx(SIX.analyze("start", no_margins=True, max_delay=0).risk, rel=0.02)
    assert estimated.risk == pytest.approx(given.risk, rel=0.02)


class Skewed(Lag):
    def noise(self):
        return np.random.exponential(size=2)


def test_skewed_noise_about_a_mean_enters_the_risk_through_its_third_moment():
    given = lag(Skewed, noise_covariance=np.eye(2), noise_third_moment=[2, 2]).simulate("start", seconds=100)
    y = given.trajectory[["a.y1", "b.y2"]].to_numpy()
    assert given.risk == pytest.approx(np.mean(4 * (y**2).sum(1) + 4 * y @ [2, 2]))
    assert lag(Skewed, risk={}).simulate("start", seconds=100).risk == pytest.approx(given.risk, rel=0.05)


class Unseeded(Lag):
    def noise(self):
        return np.random.default_rng().standard_normal(2)


class OneSeed(Lag):
    def reset(self, seed):
        return super().reset(0)


class OneGenerator(Six):
    def reset(self, seeds):
        y = super().reset(seeds)
        self.generators = [np.random.default_rng(seeds)] * len(seeds)
        return y


def test_a_simulator_that_ignores_its_seed_is_found_out():
    for net, words in [(lag(Unseeded), "different"), (lag(OneSeed), "the same"), (six(OneGenerator), "different")]:
        for job in (net.learn, net.tune):
            with pytest.raises(InputError, match=f"ignores its seed.*gave {words} rollout"):
                job()


class Breaking(Lag):
    def __init__(self, flaw, at=57):
        self.flaw, self.at = flaw, at

    def step(self, u):
        return self.flaw() if self.tick == self.at else super().step(u)


@pytest.mark.parametrize(
    "flaw, words",
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda: [0, np.nan], "`b.y2` is NaN"),
        (lambda: np.zeros(3), r"the shape \(3,\), and should return \(2,\)"),
        (lambda: None, "a NoneType"),
    ],
)
def test_a_failure_names_the_tick_and_the_cause(flaw, words):
    threads = len(os.listdir("/proc/self/task")) if os.path.exists("/proc") else None
    with pytest.raises(JobError, match=rf"in tick 57 \(at 28.5 s\) of the rollout with the seed \d+: .*{words}") as error:
        lag(partial(Breaking, flaw)).simulate("start", seconds=60, rollouts=20, threads=2)
    assert "NaN" in words or error.value.__cause__.__traceback__
    assert threads is None or len(os.listdir("/proc/self/task")) <= threads


class Tiring(Lag):
    left = float("inf")

    def step(self, u):
        Tiring.left -= 1
        if Tiring.left < 0:
            raise OSError("the licence has run out")
        return super().step(u)


def test_learning_goes_on_from_where_the_simulator_failed(folder):
    net = lag(Tiring)
    whole = net.learn(budget=800)
    Tiring.left = 0.4 * whole.plant_seconds / net.dt
    with pytest.raises(JobError, match="licence(.|\n)*resume"):
        net.learn(budget=800, out="broken")
    Tiring.left = 0.8 * whole.plant_seconds / net.dt
    assert net.learn(resume="broken").files["gain.json"] == whole.files["gain.json"]


def test_a_gymnasium_environment_in_single_precision_is_a_plant():
    class Cart(gymnasium.Env):
        observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (1,), np.float32)
        action_space = gymnasium.spaces.Box(-50, 50, (1,), np.float32)

        def reset(self, *, seed=None, options=None):
            super().reset(seed=seed)
            self.x = np.zeros(1, np.float32)
            return self.x, {}

        def step(self, action):
            self.x = 0.9 * self.x + action + np.float32(self.np_random.normal())
            return self.x, 0.0, bool(abs(self.x[0]) > 30), False, {}

    net = Network.from_simulator(gymnasium.wrappers.TimeLimit(Cart(), 10), dt=1, start=[[2.4]])
    model = Network.from_matrices([[0.9]], [1])
    assert model.cost(net.learn(budget=800)) < 1.01 * model.solve().cost


class Tank(gymnasium.Env):
    def __init__(self, low=-np.inf, high=np.inf, end=None, parts=None):
        self.end, self.parts, part = end, parts, gymnasium.spaces.Box(-np.inf, np.inf, (1,))
        self.action_space = gymnasium.spaces.Box(low, high, (1,))
        spaces = {dict: gymnasium.spaces.Dict({"a": part, "b": part}), tuple: gymnasium.spaces.Tuple([part, part])}
        self.observation_space = spaces.get(parts, gymnasium.spaces.Box(-np.inf, np.inf, (2,)))

    def seen(self):
        return {dict: {"b": self.x[1:], "a": self.x[:1]}, tuple: (self.x[:1], self.x[1:]), None: self.x}[self.parts]

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x, self.ticks = np.zeros(2), 0
        return self.seen(), {}

    def step(self, action):
        self.ticks += 1
        self.x = [[0.9, 0.1], [0, 0.8]] @ self.x + [0.05 * self.np_random.standard_normal(), 0.2 * action[0]]
        return self.seen(), 0.0, self.ticks == self.end, False, {}


def simulate_tank(keys=(), **own):
    net = Network.from_simulator(lambda: Tank(**own), dt=0.1, q=[1, 0.1], r=[0.1], start=[[2, 0]], **dict(keys))
    return net.simulate("start", seconds=20, rollouts=2)


def test_the_cost_is_that_of_the_action_within_its_space():
    assert simulate_tank(low=-0.01, high=0.01).cost == simulate_tank({"control_limit": 0.01}).cost
    commands = simulate_tank({"u0": 0.02}, low=0, high=0.05).trajectory["plant.u1"]
    np.testing.assert_allclose([commands.min(), commands.max()], [0, 0.05], atol=1e-12)


def test_dicts_and_tuples_are_flattened_in_the_order_of_their_space():
    assert simulate_tank(parts=dict).cost == simulate_tank(parts=tuple).cost == simulate_tank().cost


def test_the_end_of_an_episode_is_no_runaway():
    ended = simulate_tank(end=96)
    assert "The environment ended its episode in tick 96" in ended.verdict and "ran away" not in ended.verdict
    assert ended.stable is None


def test_a_plant_that_is_random_only_at_its_start_is_learned_from_its_starts():
    a, b = np.array([[1, 0.05], [0.75, 1]]), np.array([0, 0.15])

    class Upright:
        def reset(self, seeds):
            self.x = np.array([np.random.default_rng(seed).uniform(-0.2, 0.2, 2) for seed in seeds])
            return self.x

        def step(self, u):
            self.x = self.x @ a.T + u * b
            return self.x

    weights = {"q": [1, 0.1], "r": [0.001]}
    net = Network.from_simulator(Upright, dt=0.05, start=[[6, 1]], vectorized=True, **weights)
    with pytest.warns(UserWarning, match="random only at its start"):
        gain = net.learn(budget=4000)
    # White noise on each state weighs the starts alike, so the model's optimum is that from the starts.
    model = Network.from_matrices(a, b, np.diag(weights["q"]), weights["r"])
    assert gain.stable and model.cost(gain) < 1.005 * model.solve().cost
    with pytest.raises(InputError, match="random only at its start"):
        net.tune()


def test_an_executor_and_a_pickle_take_the_simulator_along():
    net = lag().with_fault("delay,seconds=1")
    sweep = {"gain": "start", "vary": {"communication.every": [1, 2]}, "seeds": 2, "rollouts": 2}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert net.sweep(executor=pool, **sweep).files == net.sweep(**sweep).files
    copy = pickle.loads(pickle.dumps(net))
    assert copy == net != lag(Skewed).with_fault("delay,seconds=1")
    assert copy.contingency("start", rollouts=2).files == net.contingency("start", rollouts=2).files


def test_what_cannot_be_done_is_refused():
    for refused, words in [
        (lag().solve, "needs a model(?s:.*)`simulate` with `dither`"),
        (lag().contingency, "the gain `optimal` needs a model"),
        (partial(lag().cost, "start"), "needs a model"),
        (partial(lag().with_setting, "dt=1"), "cannot change `dt`"),
        (partial(lag().simulate, "start", broker="localhost:1"), "only in this process"),
        (partial(Network.from_toml(lag().to_toml()).simulate, "start"), "model of the plant or a simulator"),
        (partial(Network.from_simulator, Lag, dt=1), "how many outputs"),
        (partial(lag, frequencies=[2]), "no output 2"),
        (partial(lag, q=np.eye(3)), "no owner of output 2"),
        (partial(lag, 5), "a class"),
    ]:
        with pytest.raises(InputError, match=words):
            refused()


class Slow(Lag):
    def step(self, u):
        time.sleep(0.002)
        return super().step(u)


def test_a_job_says_how_long_it_will_take(capsys):
    lag(Slow).simulate("start", seconds=600)
    assert "ticks/s, about" in capsys.readouterr().err


def test_the_live_page_runs_it_until_ctrl_c():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    pages = []

    def look():
        while not pages or b'"tick":1,' not in pages[-1]:
            time.sleep(0.1)
            try:
                pages.append(urllib.request.urlopen(f"http://127.0.0.1:{port}/api/state").read())
            except OSError:
                continue
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=look, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        lag().watch("start", port=port)
    assert b'"notice":null' in pages[-1]
