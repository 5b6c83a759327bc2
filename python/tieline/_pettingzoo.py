"""One rollout, for PettingZoo."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pettingzoo import ParallelEnv

from ._agents import Array, Layout
from ._episodes import EpisodesOfAgents
from ._vector_env import Infos


class AgentsEnv(EpisodesOfAgents, ParallelEnv[str, Array, Any]):
    """An agent's reward is minus its share of the tick's cost.

    The episode is truncated when its time is up, and terminated if the state overflows.
    """

    agents: list[str]

    def __init__(self, *settings: Any) -> None:
        super().__init__(*settings)
        self.metadata, self.render_mode = {"name": "tieline_v0", "render_modes": []}, None
        self.possible_agents, self.agents = self._names, []
        self._layout = Layout(self.network.agents, ())
        observed = sum(len(agent.observation_names) for agent in self.network.agents.values())
        self.state_space = self._box(("state", ""), observed)

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], Infos]:
        """Begins an episode from rest. Without a seed, it takes one that follows from the last."""
        observations = self._layout.split(self._reset(seed))
        self.agents = self._names
        return observations, {name: {} for name in self.agents}

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Array], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Returns the observations, rewards, terminations, truncations and infos."""
        observations, costs, is_over = self._step(self._layout.join(actions))
        names, rewards = self.possible_agents, (-costs).tolist()
        has_overflowed = not math.isfinite(sum(rewards))
        if is_over or has_overflowed:
            self.agents, self._is_running = [], False
        return (
            self._layout.split(observations),
            dict(zip(names, rewards, strict=True)),
            dict.fromkeys(names, has_overflowed),
            dict.fromkeys(names, is_over),
            {name: {} for name in names},
        )

    def state(self) -> Array:
        """For a central critic: all agents' observations, one after another. It has nothing that they lack."""
        return np.frombuffer(self._current().observations())

    def render(self) -> None:
        """Draws nothing. See `result`."""
