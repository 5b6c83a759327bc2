"""Tieline's Python environments: `env` with one rollout, and `vector_env` with more. The policy is NumPy's."""

from time import perf_counter

import numpy as np
from common import WARM, Array, K, parser, report

import tieline


def weights(network: tieline.Network, agent: tieline.Agent) -> Array:
    """Its rows of −K, laid out for its observation, whose ages and marks of freshness weigh nothing."""
    heard = [network.agents[name].outputs for name in agent.neighbours]
    blocks = [K[np.ix_(agent.inputs, agent.outputs)]]
    blocks += [np.pad(K[np.ix_(agent.inputs, outputs)], ((0, 0), (0, 2))) for outputs in heard]
    return np.ascontiguousarray(-np.hstack(blocks).T)


args = parser(__doc__, 20_000).parse_args()
six, seconds = tieline.Network("six"), (WARM + args.ticks) / 10
env = (
    six.env(seconds=seconds, load="noise")
    if args.lanes == 1
    else six.vector_env(args.lanes, seconds=seconds, load="noise")
)
policy = {name: weights(six, agent) for name, agent in six.agents.items()}
observations = env.reset()[0]
for ticks in (WARM, args.ticks):
    start = perf_counter()
    for _ in range(ticks):
        observations = env.step({name: seen.dot(policy[name]) for name, seen in observations.items()})[0]
    elapsed = perf_counter() - start
expected = six.simulate(K, seconds=seconds, rollouts=args.lanes, load="noise", progress=False).cost
np.testing.assert_allclose(env.result(progress=False).cost, expected, rtol=1e-9)
report("tieline", args, elapsed)
