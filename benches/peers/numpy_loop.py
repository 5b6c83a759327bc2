"""No agents: one batched NumPy loop with a gain for each lane, noise and cost included."""

from argparse import Namespace
from time import perf_counter

import numpy as np
from common import STATES, STEP, WEIGHTS, N, check, generator, lane_gains, noise, parser, report

CHUNK = 32  # ticks whose noise and cost are done in one call


def main(args: Namespace) -> None:
    n, lanes = STATES, args.lanes
    gains, rng, cost = lane_gains(lanes), generator(), np.zeros(lanes)
    minus = -gains
    z = np.zeros((CHUNK + 1, n + 2 * N, lanes))  # [x; u; w] for each tick of a chunk
    views = [(z[t], z[t, :n], z[t, n : n + N], z[t + 1, :n]) for t in range(CHUNK)]
    start = perf_counter()
    for done in range(0, args.ticks, CHUNK):
        count = min(CHUNK, args.ticks - done)
        z[:count, n + N :] = rng.standard_normal((count, N, lanes))
        for now, x, u, following in views[:count]:
            np.einsum("anl,nl->al", minus, x, out=u)
            STEP.dot(now, out=following)
        xu = z[:count, : n + N]
        cost += WEIGHTS @ np.einsum("til,til->il", xu, xu)
        z[0, :n] = z[count, :n]
    seconds = perf_counter() - start
    check(z[0, :n], noise(args.ticks, lanes), gains, cost)
    report("numpy", args, seconds)


if __name__ == "__main__":
    main(parser(__doc__, 20000).parse_args())
