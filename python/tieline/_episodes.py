"""What all environments share: one episode after another, and the record of the last."""

from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._agents import Array, View, gain_shape
from ._extras import needed
from ._options import AnyPath, Load
from ._results import Result
from .errors import InputError

if TYPE_CHECKING:
    from gymnasium import Space

    from ._network import Network


class Episodes:
    """An episode with a seed meets the loads and faults of `simulate` with that seed."""

    def __init__(
        self, network: "Network", rollouts: int, seconds: float, load: Load, seed: int, action_limit: float
    ) -> None:
        if load not in ("all", "noise", "steps"):
            raise InputError(f'`load` is {load!r}; choose from "all", "noise" and "steps"')
        if not isinstance(rollouts, int | np.integer) or rollouts < 1:
            raise InputError(f"`rollouts` is {rollouts!r}; give a whole number from 1")
        if not isinstance(action_limit, int | float | np.number) or not action_limit > 0:
            raise InputError(f"`action_limit` is {action_limit!r}; give a number above zero")
        if not isinstance(seconds, int | float | np.number) or not seconds >= network.dt / 2:
            raise InputError(f"`seconds` is {seconds!r}; give at least one tick, {network.dt} s")
        self.network, self.rollouts = network, int(rollouts)
        self._seconds, self._load, self._action_limit = seconds, load, action_limit
        # Bad settings show here, and not at the first reset.
        self._launch(seed)
        self._next_seed, self._seed = seed, seed
        self._episode: _native.Episode | None = None
        self._tick, self._is_running = 0, False
        self._action_size = 8 * self.rollouts * gain_shape(network.agents)[0]
        # Every action of the episode, from which it can be played again.
        self._actions: bytearray | None = None
        self._spaces: dict[tuple[str, str], Space[Array]] = {}

    def _launch(self, seed: int) -> _native.Episode:
        try:
            loads = self._load != "steps", self._load != "noise"
            return _native.Episode(self.network._native, seed, self._seconds, self.rollouts, *loads)
        except (TypeError, OverflowError) as cause:
            raise InputError(f"`seed` is a whole number from 0: {cause}") from None

    def _reset(self, seed: int | None) -> bytearray:
        seed = self._next_seed if seed is None else seed
        episode, self._episode = self._launch(seed), None
        # Not the next number, which is often another worker's.
        self._seed, self._next_seed = seed, int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0] >> 1)
        self._tick, self._is_running, self._actions, self._episode = 0, True, bytearray(), episode
        return episode.observations()

    def _current(self) -> _native.Episode:
        if self._actions is None:
            raise InputError("no episode has begun: call `reset` first")
        if self._episode is None or not self._episode.is_here():
            episode = self._launch(self._seed)
            for tick in range(self._tick):
                episode.step(self._recorded(tick))
            self._episode = episode
        return self._episode

    def _recorded(self, tick: int) -> bytes:
        return bytes((self._actions or b"")[tick * self._action_size : (tick + 1) * self._action_size])

    def _step(self, actions: bytes) -> tuple[bytearray, Array, bool]:
        """Returns the observations, the costs agent by agent, and whether the time is up."""
        episode = self._current()
        if not self._is_running or self._actions is None:
            raise InputError("the episode is over: call `reset`")
        # If Ctrl-C comes between the step and its record, the episode is played again from that.
        self._episode, self._actions[self._tick * self._action_size :] = None, actions
        try:
            costs, is_over = episode.step(actions)
        except InputError:
            self._episode = episode
            raise
        self._tick, self._is_running, self._episode = self._tick + 1, not is_over, episode
        return episode.observations(), np.frombuffer(costs), is_over

    def _box(self, key: tuple[str, str], size: int, limit: float = np.inf) -> "Space[Array]":
        if key not in self._spaces:
            self._spaces[key] = needed("gymnasium.spaces").Box(-limit, limit, (size,), np.float64)
        return self._spaces[key]

    def view(self, agent: str, observation: ArrayLike) -> View:
        """An agent's observation, with names for its parts."""
        values, agents = np.asarray(observation, dtype=np.float64), self.network.agents
        if agent not in agents or values.shape[-1:] != (len(agents[agent].observation_names),):
            raise InputError(f"an array of the shape {values.shape} is no observation of {agent!r}")
        return View(agents, agent, self._tick, values)

    @property
    def messages(self) -> dict[str, int]:
        """How many messages between agents were `sent` and `dropped` in this episode so far, and their `bytes`."""
        return dict(zip(("sent", "dropped", "bytes"), self._current().messages(), strict=True))

    def result(self, *, out: AnyPath | None = None, progress: bool = True) -> Result:
        """This episode so far as a result of `simulate`, with its true trajectory, its counts and its report."""
        if self._tick == 0:
            raise InputError("the episode has no step yet")
        test = {"seed": self._seed, "seconds": self._tick * self.network.dt, "rollouts": self.rollouts}
        options = {**test, "load": self._load, "out": out, "progress": progress}
        return self.network._job("simulate", options, lambda tick, _: self._recorded(tick))

    def close(self) -> None:
        """Frees the episode's memory. Its `result` can still be had."""
        self._episode, self._is_running = None, False

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes on from the same tick, by playing the actions again."""
        return {**self.__dict__, "_episode": None, "_actions": copy(self._actions)}


class EpisodesOfAgents(Episodes):
    """For an environment in which each agent acts for itself."""

    @property
    def _names(self) -> list[str]:
        return list(self.network.agents)

    def observation_space(self, agent: str) -> "Space[Array]":
        """Of one rollout. The agent's `observation_names` name the entries."""
        return self._box(("observation", agent), len(self.network.agents[agent].observation_names))

    def action_space(self, agent: str) -> "Space[Array]":
        """Of one rollout. The agent's `input_names` name the entries."""
        return self._box(("action", agent), len(self.network.agents[agent].inputs), self._action_limit)
