"""One rollout, for Gymnasium."""

from typing import Any

import gymnasium
import numpy as np

from ._agents import Array, action_bytes
from ._episodes import Episodes


class CentralEnv(Episodes, gymnasium.Env[Array, Array]):
    """The observation is every agent's in turn, and the action likewise. The reward is minus the tick's cost.

    The episode is truncated when its time is up, and terminated if the plant runs away.
    """

    observation_names: list[tuple[str, str]]
    """For each entry of the observation, the agent that has it and the name of the value."""
    action_names: list[str]

    def __init__(self, *settings: Any) -> None:
        super().__init__(*settings)
        agents = self.network.agents.values()
        self.observation_names = [(agent.name, name) for agent in agents for name in agent.observation_names]
        self.action_names = [name for agent in agents for name in agent.input_names]
        self.observation_space = self._box(("observation", ""), np.full(len(self.observation_names), np.inf))
        rows = [row for agent in agents for row in agent.inputs]
        self.action_space = self._box(("action", ""), self._action_limits[rows])

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Begins an episode. Its `options` may give a "load_step", a "fault" and an "initial_state", for it alone."""
        observation = self._observed(self._reset(seed, options))
        super().reset(seed=None if seed is None else int(seed))
        return observation, {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Returns the observation, the reward, whether it is terminated or truncated, and an info.

        The last info has the episode's mean `cost` per tick, its `nadir` and its `messages`.
        """
        observation, costs, is_over, runaways = self._step(
            action_bytes("the learner", action, (len(self.action_names),))
        )
        reward = -float(sum(costs.tolist()))
        has_run_away = bool(runaways) or not -reward <= self._most_cost
        info = self._last_info(()) if is_over or has_run_away else {}
        return self._observed(observation), reward, has_run_away, is_over, info

    def render(self) -> None:
        """Draws nothing. See `result`."""
