"""What all environments share: one episode after another, and the record of the last."""

import os
import secrets
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, cast
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._agents import Array, View, gain_shape
from ._controllers import Replay
from ._env_options import EnvNetwork, EnvOptions, UsualSeed, network_for_episode
from ._options import AnyPath
from ._results import Result
from .errors import InputError, import_extra, warn_once

if TYPE_CHECKING:
    from gymnasium import Space

SAME_NOISE_WARNING = (
    "two environments have begun on the default seed, so they meet the same noise; "
    "give each a `seed` of its own, or `seed=None`"
)
envs_on_default_seed: "WeakSet[Episodes]" = WeakSet()


@dataclass
class Record:
    """Everything that is needed to play an episode again."""

    network: EnvNetwork
    seed: int
    ticks: int = 0
    actions: bytearray = field(default_factory=bytearray)
    costs: bytearray = field(default_factory=bytearray)


class ThreadedEpisode:
    """An episode that any thread can step. A native episode cannot leave its thread, so calls are passed to that thread."""

    def __init__(self, launch: Callable[[], _native.Episode]) -> None:
        self._process = os.getpid()
        self._thread = ThreadPoolExecutor(1, "tieline-episode")
        self._episode = self._thread.submit(launch).result()

    def is_here(self) -> bool:
        return self._process == os.getpid()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *arguments: self._thread.submit(getattr(self._episode, method), *arguments).result()


class Episodes:
    """An episode with a seed meets the loads and faults of `simulate` with that seed."""

    network: Any
    """The `Network` that made this environment."""

    def __init__(self, network: EnvNetwork, options: EnvOptions) -> None:
        options.check(network)
        # Launching once reports bad settings now, rather than at the first reset.
        options.launch(network, 0 if options.seed is None else options.seed)
        self.network, self.rollouts, self._options = network, int(options.rollouts), options
        self._dtype = np.dtype(options.dtype)
        self._action_limits = options.action_limits(network)
        self._action_size = 8 * self.rollouts * gain_shape(network.agents)[0]
        self._most_cost = self._usual_most_cost = options.most_cost(network)
        self._next_seed = options.seed
        self._np_random: np.random.Generator | None = None
        self._seeds_from_np_random = False
        self._episode: _native.Episode | None = None
        self._record: Record | None = None
        self._earlier: Record | None = None
        self._is_running = False
        self._spaces: dict[tuple[str, str], Space[Array]] = {}

    @property
    def np_random(self) -> np.random.Generator:
        """The generator that wrappers use. If you set it, episodes that are reset without a seed draw theirs from it."""
        if self._np_random is None:
            self._np_random = np.random.default_rng(self._record.seed if self._record else self._next_seed)
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._seeds_from_np_random = generator, True

    def _reset(self, seed: int | None, options: Mapping[str, Any] | None) -> bytearray:
        network = network_for_episode(self.network, options)
        first = self._default_seed() if seed is None else seed
        episode, self._episode = self._options.launch(network, first), None
        if seed is not None:
            self._np_random, self._seeds_from_np_random = None, False
        if seed is not None or self._next_seed is not None:
            # The next seed is a hash, because seed + 1 is often the seed of another worker.
            self._next_seed = int(np.random.SeedSequence(first).generate_state(1, np.uint64)[0] >> 1)
        if self._record and self._record.ticks:
            self._earlier = self._record
        self._most_cost = self._options.most_cost(network) if options else self._usual_most_cost
        self._record, self._is_running, self._episode = Record(network, int(first)), True, episode
        return episode.observations()

    def _default_seed(self) -> int:
        if self._seeds_from_np_random:
            return int(self.np_random.integers(2**63))
        if isinstance(self._next_seed, UsualSeed):
            warn_once([SAME_NOISE_WARNING] if envs_on_default_seed else [], set())
            envs_on_default_seed.add(self)
        return secrets.randbits(63) if self._next_seed is None else self._next_seed

    def _current(self) -> tuple[_native.Episode, Record]:
        record = self._record
        if record is None:
            raise InputError("no episode has begun: call `reset` first")
        if self._episode is None:
            self._episode = self._replayed(record)
        elif not self._episode.is_here():
            self._episode = cast(_native.Episode, ThreadedEpisode(lambda: self._replayed(record)))
        return self._episode, record

    def _replayed(self, record: Record) -> _native.Episode:
        episode = self._options.launch(record.network, record.seed)
        for tick in range(record.ticks):
            episode.step(self._recorded(record, tick))
        return episode

    def _recorded(self, record: Record, tick: int) -> bytes:
        return bytes(record.actions[tick * self._action_size : (tick + 1) * self._action_size])

    def _step(self, actions: bytes) -> tuple[bytearray, Array, bool, list[int]]:
        """Returns the observations, the costs by agent, whether the time is up, and where a frequency has run away."""
        episode, record = self._current()
        if not self._is_running:
            raise InputError("the episode is over: call `reset`")
        # If Ctrl-C comes between the step and its recording, the episode is replayed from the record.
        self._episode, record.actions[record.ticks * self._action_size :] = None, actions
        try:
            costs, is_over, runaways = episode.step(actions)
        except InputError:
            self._episode = episode
            raise
        record.costs[record.ticks * len(costs) :] = costs
        record.ticks, self._is_running, self._episode = record.ticks + 1, not is_over, episode
        return episode.observations(), np.frombuffer(costs), is_over, runaways

    def _last_info(self, batch_shape: tuple[int, ...]) -> dict[str, Any]:
        """Ends the episode, and returns its figures. They are scalars if `batch_shape` is ()."""
        self._is_running = False
        episode, record = self._current()
        costs = np.frombuffer(bytes(record.costs)).reshape(-1, self.rollouts).sum(axis=0) / record.ticks
        nadirs = episode.nadirs()
        # A general plant has no frequency.
        nadir = None if not nadirs else np.array(nadirs) if batch_shape else nadirs[0]
        return {"cost": costs if batch_shape else costs.item(), "nadir": nadir, "messages": self.messages}

    def _observed(self, observations: bytearray) -> NDArray[Any]:
        return np.frombuffer(observations).astype(self._dtype, copy=False)

    def _box(self, key: tuple[str, str], limits: Array) -> "Space[Array]":
        if key not in self._spaces:
            limits = limits.astype(self._dtype)
            self._spaces[key] = import_extra("gymnasium.spaces").Box(-limits, limits, limits.shape, self._dtype)
        return self._spaces[key]

    def view(self, agent: str, observation: ArrayLike) -> View:
        """An agent's observation, with names for its parts."""
        values, agents = np.asarray(observation, dtype=np.float64), self.network.agents
        if agent not in agents or values.shape[-1:] != (len(agents[agent].observation_names),):
            raise InputError(f"an array of the shape {values.shape} is no observation of {agent!r}")
        return View(agents, agent, self._record.ticks if self._record else 0, values)

    @property
    def messages(self) -> dict[str, int]:
        """How many messages between agents were `sent` and `dropped` in this episode so far, and their `bytes`."""
        return dict(zip(("sent", "dropped", "bytes"), self._current()[0].messages(), strict=True))

    def result(self, *, out: AnyPath | None = None, progress: bool = True) -> Result:
        """This episode so far as a result of `simulate`, with its true trajectory, its counts and its report.

        If it has no step yet, as after an automatic reset, the result is that of the episode before it.
        """
        record = self._record if self._record and self._record.ticks else self._earlier
        if record is None:
            raise InputError("the episode has no step yet")
        test = {"seed": record.seed, "seconds": record.ticks * self.network.dt, "rollouts": self.rollouts}
        options = {**test, "load": self._options.load, "out": out, "progress": progress}
        return record.network._job("simulate", options, [Replay(lambda tick: self._recorded(record, tick))])

    def close(self) -> None:
        """Frees the episode's memory. Its `result` can still be had."""
        self._episode, self._is_running = None, False
        envs_on_default_seed.discard(self)

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes on from the same tick, by playing the actions again."""
        record = self._record and replace(self._record, actions=self._record.actions[:], costs=self._record.costs[:])
        is_seeded = self._next_seed is not None or self._seeds_from_np_random
        return {
            **self.__dict__,
            "_episode": None,
            "_record": record,
            "_np_random": self._np_random if is_seeded else None,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_options" not in state:
            state = state_of_first_release(state)
        self.__dict__.update(state)


def state_of_first_release(old: dict[str, Any]) -> dict[str, Any]:
    limit = old["_action_limit"]
    env = Episodes(
        old["network"], EnvOptions(old["rollouts"], old["_seconds"], old["_load"], 0, limit, np.float64, None)
    )
    if old["_actions"] is not None:
        env._record = record = Record(env.network, old["_seed"], old["_tick"], old["_actions"])
        episode = env._options.launch(env.network, record.seed)
        record.costs = bytearray().join(episode.step(env._recorded(record, tick))[0] for tick in range(record.ticks))
    return env.__dict__ | old


class EpisodesOfAgents(Episodes):
    """The base of the environments in which each agent acts for itself."""

    @property
    def _names(self) -> list[str]:
        return list(self.network.agents)

    def observation_space(self, agent: str) -> "Space[Array]":
        """The space of an agent's observation in one rollout. Its `observation_names` name the entries."""
        return self._box(("observation", agent), np.full(len(self.network.agents[agent].observation_names), np.inf))

    def action_space(self, agent: str) -> "Space[Array]":
        """The space of an agent's action in one rollout. Its `input_names` name the entries."""
        return self._box(("action", agent), self._action_limits[list(self.network.agents[agent].inputs)])
