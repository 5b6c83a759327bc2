"""Many rollouts at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._agents import Array, Layout
from ._episodes import EpisodesOfAgents

Flags = dict[str, NDArray[np.bool_]]
Infos = dict[str, dict[str, Any]]


class VectorEnv(EpisodesOfAgents):
    """Like a PettingZoo `ParallelEnv`, but each of an agent's arrays has a row for each rollout.

    All rollouts end together, and `agents` is then empty. One that has overflowed is marked as terminated, and goes on.
    """

    agents: list[str]

    def __init__(self, *settings: Any) -> None:
        super().__init__(*settings)
        self.possible_agents, self.agents = self._names, []
        self._layout = Layout(self.network.agents, (self.rollouts,))

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], Infos]:
        """Begins an episode from rest. Without a seed, it takes one that follows from the last."""
        observations = self._layout.split(self._reset(seed))
        self.agents = self._names
        return observations, {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Array], dict[str, Array], Flags, Flags, Infos]:
        """Returns the observations, rewards, terminations, truncations and infos."""
        observations, costs, is_over = self._step(self._layout.join(actions))
        names = self.possible_agents
        rewards = -costs.reshape(len(names), self.rollouts)
        if is_over:
            self.agents = []
        return (
            self._layout.split(observations),
            dict(zip(names, rewards, strict=True)),
            dict.fromkeys(names, ~np.isfinite(rewards.sum(axis=0))),
            dict.fromkeys(names, np.full(self.rollouts, is_over)),
            {name: {} for name in names},
        )
