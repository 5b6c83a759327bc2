"""The job that every peer does: six standard microgrids in a chain. Arrays are (components, lanes)."""

import argparse
import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

Array = NDArray[np.float64]
Law = Callable[[dict[int, Array]], Array]

N = 6
STATES = 4 * N
LOAD_STD = 10.0
WARM = 20  # untimed ticks before the clock starts, in the messaging peers
NEIGHBOURS = [[b for b in (a - 1, a + 1) if 0 <= b < N] for a in range(N)]
WEIGHTS = np.array([1e6, 0.1, 1, 1] * N + [1] * N)  # on [x; u] squared


def step_matrix() -> Array:
    """[A B G·std] for a tick of 0.1 s, which acts on [x; u; unit noise]."""
    swing, turbine, droop = 0.06 / 24, 1 / 0.3, 1.2e-3
    own: list[list[float]] = [
        [-1 / 24, swing, -swing, 0],
        [-turbine / droop, -turbine, 0, 0],
        [0.0] * 4,
        [16.66 + 1 / droop, 0, 1, 0],
    ]
    joined = np.zeros((STATES + 2 * N,) * 2)
    for a in range(N):
        joined[4 * a : 4 * a + 4, 4 * a : 4 * a + 4] = own
        joined[4 * a + 1, STATES + a] = turbine
        joined[4 * a, STATES + N + a] = -swing * LOAD_STD
        for b in NEIGHBOURS[a]:
            joined[4 * a + 2, [4 * a, 4 * b]] += [1090, -1090]
    return np.array(expm(0.1 * joined)[:STATES])


def optimal_gain() -> Array:
    rows = json.loads((Path(__file__).parents[2] / "tests/samples/six-gain.json").read_text())["gain"]
    return np.block([[np.array(rows[a].get(b, [[0.0] * 4])) for b in rows] for a in rows])


STEP, K = step_matrix(), optimal_gain()


def parser(doc: str | None, ticks: int) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=doc)
    flags.add_argument("--lanes", type=int, default=1)
    flags.add_argument("--ticks", type=int, default=ticks)
    return flags


def generator() -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(1))


def noise(ticks: int, lanes: int) -> Array:
    return generator().standard_normal((ticks, N, lanes))


class Plant:
    def __init__(self, lanes: int) -> None:
        self.x, self.rng, self.ticks = np.zeros((STATES, lanes)), generator(), 0

    def states(self, a: int) -> Array:
        return self.x[4 * a : 4 * a + 4]

    def step(self, controls: list[Array]) -> None:
        """Takes one (1, lanes) array for each agent, in order."""
        w = self.rng.standard_normal((N, self.x.shape[1]))
        self.x = STEP.dot(np.concatenate([self.x, *controls, w]))
        self.ticks += 1


def control_law(a: int) -> Law:
    """Agent a's u, from its own and its neighbours' states."""
    heard = sorted([a, *NEIGHBOURS[a]])
    gain = -K[a : a + 1, 4 * heard[0] : 4 * heard[-1] + 4]
    return lambda states: gain.dot(np.concatenate([states[b] for b in heard]))


def lane_gains(lanes: int) -> Array:
    """A slightly different gain for each lane: (N, STATES, lanes)."""
    return K[:, :, None] * (1 + 0.01 * np.random.default_rng(2).uniform(-1, 1, (N, STATES, lanes)))


def check(x: Array, unit_noise: Array, gains: Array | None = None, cost: Array | None = None) -> None:
    """Asserts that the final state, and the cost, are those of a plain loop."""
    state, total = np.zeros_like(x), np.zeros(x.shape[1])
    for w in unit_noise:
        u = -K @ state if gains is None else -(gains * state).sum(1)
        total += WEIGHTS @ np.concatenate([state, u]) ** 2
        state = STEP @ np.concatenate([state, u, w])
    assert np.isfinite(state).all() and state.any()
    np.testing.assert_allclose(x, state, rtol=1e-7, atol=1e-9)
    if cost is not None:
        np.testing.assert_allclose(cost, total, rtol=1e-9)


def report(package: str, args: argparse.Namespace, seconds: float, release: str | None = None) -> None:
    rate = args.ticks * args.lanes / seconds
    print(json.dumps({"version": release or version(package), "ticks_per_second": rate}))
