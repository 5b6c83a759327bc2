"""One rollout, for PettingZoo."""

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

    The episode is truncated when its time is up, and terminated if the plant runs away.
    """

    agents: list[str]

    def __init__(self, *settings: Any) -> None:
        super().__init__(*settings)
        self.metadata, self.render_mode = {"name": "tieline_v0", "render_modes": []}, None
        self.possible_agents, self.agents = self._names, []
        self._layout = Layout(self.network.agents, ())
        observed = sum(len(agent.observation_names) for agent in self.network.agents.values())
        self.state_space = self._box(("state", ""), np.full(observed, np.inf))

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[dict[str, Array], Infos]:
        """Begins an episode. Its `options` may give a "load_step", a "fault" and an "initial_state", for it alone."""
        observations = self._layout.split(self._observed(self._reset(seed, options)))
        self.agents = self._names
        return observations, {name: {} for name in self.agents}

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Array], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Returns the observations, rewards, terminations, truncations and infos.

        In the last step, each info has the network's mean `cost` per tick, its `nadir` and its `messages`.
        """
        observations, costs, is_over, runaways = self._step(self._layout.join(actions))
        names, rewards = self.possible_agents, (-costs).tolist()
        has_run_away = bool(runaways) or not -sum(rewards) <= self._most_cost
        info = self._last_info(()) if is_over or has_run_away else {}
        if info:
            self.agents = []
        return (
            self._layout.split(self._observed(observations)),
            dict(zip(names, rewards, strict=True)),
            dict.fromkeys(names, has_run_away),
            dict.fromkeys(names, is_over),
            {name: {**info} for name in names},
        )

    def state(self) -> Array:
        """For a central critic: all agents' observations, one after another. It has nothing that they lack."""
        return self._observed(self._current()[0].observations())

    def render(self) -> None:
        """Draws nothing. See `result`."""
