"""One rollout, for Gymnasium."""

import math
from typing import Any

import gymnasium
import numpy as np

from ._agents import Array, action_bytes
from ._episodes import Episodes


class CentralEnv(Episodes, gymnasium.Env[Array, Array]):
    """The observation is every agent's in turn, and the action likewise. The reward is minus the tick's cost.

    The episode is truncated when its time is up, and terminated if the state overflows.
    """

    observation_names: list[tuple[str, str]]
    """For each entry: the agent that has it, and what it is."""
    action_names: list[str]

    def __init__(self, *settings: Any) -> None:
        super().__init__(*settings)
        agents = self.network.agents.values()
        self.observation_names = [(agent.name, name) for agent in agents for name in agent.observation_names]
        self.action_names = [name for agent in agents for name in agent.input_names]
        self.observation_space = self._box(("observation", ""), len(self.observation_names))
        self.action_space = self._box(("action", ""), len(self.action_names), self._action_limit)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Begins an episode from rest. Without a seed, it takes one that follows from the last."""
        observation = np.frombuffer(self._reset(seed))
        super().reset(seed=None if seed is None else int(seed))
        return observation, {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Returns the observation, the reward, whether it is terminated or truncated, and an empty info."""
        observation, costs, is_over = self._step(action_bytes("the learner", action, (len(self.action_names),)))
        reward = -float(sum(costs.tolist()))
        has_overflowed = not math.isfinite(reward)
        self._is_running &= not has_overflowed
        return np.frombuffer(observation), reward, has_overflowed, is_over, {}

    def render(self) -> None:
        """Draws nothing. See `result`."""
