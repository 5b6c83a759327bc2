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

    All rollouts end together, and `agents` is then empty. A rollout that has run away is marked as terminated, and
    goes on until all have ended.
    """

    agents: list[str]

    def __init__(self, *settings: Any) -> None:
        super().__init__(*settings)
        self.possible_agents, self.agents = self._names, []
        self._layout = Layout(self.network.agents, (self.rollouts,))

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], Infos]:
        """Begins an episode. Its `options` may give a "load_step", a "fault" and an "initial_state", for it alone."""
        observations = self._layout.split(self._observed(self._reset(seed, options)))
        self.agents = self._names
        return observations, {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Array], dict[str, Array], Flags, Flags, Infos]:
        """Returns the observations, rewards, terminations, truncations and infos.

        In the last step, each info has the mean `cost` per tick and the `nadir` of each rollout, and all `messages`.
        """
        observations, costs, is_over, runaways = self._step(self._layout.join(actions))
        names = self.possible_agents
        rewards = -costs.reshape(len(names), self.rollouts)
        have_run_away = ~(rewards.sum(axis=0) >= -self._most_cost)
        if runaways:
            have_run_away[runaways] = True
        info = self._last_info((self.rollouts,)) if is_over or have_run_away.all() else {}
        if info:
            self.agents = []
        return (
            self._layout.split(self._observed(observations)),
            dict(zip(names, rewards, strict=True)),
            dict.fromkeys(names, have_run_away),
            dict.fromkeys(names, np.full(self.rollouts, is_over)),
            {name: {**info} for name in names},
        )
