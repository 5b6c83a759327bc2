"""The six microgrids as a vectorised NumPy class: in a bare loop with a gain and a cost, or as Tieline's plant."""

from time import perf_counter

import numpy as np
from common import NEIGHBOURS, STATES, STEP, WEIGHTS, Array, K, N, parser, report
from numpy.typing import NDArray

import tieline

CHUNK = 64  # ticks whose noise is drawn in one call
A, B, G = (np.ascontiguousarray(part.T) for part in np.split(STEP, [STATES, STATES + N], axis=1))


class Six:
    def reset(self, seeds: NDArray[np.int64]) -> Array:
        self.generators = [np.random.default_rng(seed) for seed in seeds]
        self.x: Array = np.zeros((len(seeds), STATES))
        self.tick = 0
        return self.x

    def step(self, u: Array) -> Array:
        if self.tick % CHUNK == 0:
            self.noise = np.stack([generator.standard_normal((CHUNK, N)) for generator in self.generators], axis=1)
        x: Array = self.x @ A + u @ B + self.noise[self.tick % CHUNK] @ G
        self.x, self.tick = x, self.tick + 1
        return x


def bare(lanes: int, ticks: int) -> float:
    plant, gain, cost = Six(), np.ascontiguousarray(-K.T), np.zeros(lanes)
    y = plant.reset(np.arange(lanes))
    for _ in range(ticks):
        u = y @ gain
        cost += (y * y) @ WEIGHTS[:STATES] + (u * u) @ WEIGHTS[STATES:]
        y = plant.step(u)
    return float(cost.mean() / ticks)


def in_tieline(lanes: int, ticks: int) -> float:
    agents = {f"mg{a + 1}": {"outputs": range(4 * a, 4 * a + 4), "inputs": [a]} for a in range(N)}
    mask = np.kron([[a == b or b in NEIGHBOURS[a] for b in range(N)] for a in range(N)], np.ones(4))
    network = tieline.Network.from_simulator(
        Six, dt=0.1, q=WEIGHTS[:STATES], r=WEIGHTS[STATES:], start=K, mask=mask, agents=agents, vectorized=True
    )
    return float(network.simulate("start", seconds=ticks / 10, rollouts=lanes, progress=False).cost)


flags = parser(__doc__, 20_000)
flags.add_argument("--bare", action="store_true")
args = flags.parse_args()
timed, other = (bare, in_tieline) if args.bare else (in_tieline, bare)
start = perf_counter()
cost = timed(args.lanes, args.ticks)
elapsed = perf_counter() - start
np.testing.assert_allclose(cost, other(args.lanes, args.ticks), rtol=0.02)
report("numpy" if args.bare else "tieline", args, elapsed)
