"""What an environment is made with, and what a reset may change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _native
from ._agents import Agent, Array, gain_shape
from ._controllers import Steering
from ._options import Load, listed
from ._results import Result
from .errors import InputError

ActionLimit = ArrayLike | Mapping[str, ArrayLike]

# The cost grows by this ratio when the signals are ten thousand times as large as in the first ticks.
RUNAWAY_COST_RATIO = 1e8
PROBED_TICKS = 10
# The square of this cost is still finite in float32.
LARGEST_COST = 1e18


class EnvNetwork(Protocol):
    """What an environment needs of a `Network`."""

    _native: _native.Network

    @property
    def agents(self) -> Mapping[str, Agent]: ...
    @property
    def dt(self) -> float: ...
    def with_fault(self, fault: str) -> "EnvNetwork": ...
    def with_settings(self, settings: Mapping[str, Any]) -> "EnvNetwork": ...
    def _job(self, job: str, options: dict[str, Any], steering: Sequence[Steering] = ()) -> Result: ...


class UsualSeed(int):
    """The default seed has its own type, to tell it from a 1 that the user has chosen."""


DEFAULT_SEED = UsualSeed(1)


@dataclass(frozen=True)
class EnvOptions:
    rollouts: int
    seconds: float
    load: Load
    seed: int | None
    action_limit: ActionLimit
    dtype: DTypeLike
    cost_limit: float | None

    def check(self, network: EnvNetwork) -> None:
        if self.load not in ("all", "noise", "steps"):
            raise InputError(f'`load` is {self.load!r}; choose from "all", "noise" and "steps"')
        if not isinstance(self.rollouts, int | np.integer) or self.rollouts < 1:
            raise InputError(f"`rollouts` is {self.rollouts!r}; give a whole number from 1")
        if not isinstance(self.seconds, Real) or not float(self.seconds) >= network.dt / 2:
            raise InputError(f"`seconds` is {self.seconds!r}; give at least one tick, {network.dt} s")
        if self.dtype not in (np.float32, np.float64, float, "float32", "float64"):
            raise InputError(f"`dtype` is {self.dtype!r}; choose from float64 and float32")
        if self.cost_limit is not None and not (isinstance(self.cost_limit, Real) and float(self.cost_limit) > 0):
            raise InputError(f"`cost_limit` is {self.cost_limit!r}; give a number above zero")

    def launch(self, network: EnvNetwork, seed: int) -> _native.Episode:
        try:
            loads = self.load != "steps", self.load != "noise"
            return _native.Episode(network._native, seed, self.seconds, self.rollouts, *loads)
        except (TypeError, OverflowError) as cause:
            raise InputError(f"`seed` is a whole number from 0: {cause}") from None

    def action_limits(self, network: EnvNetwork) -> Array:
        """The bound of the action space for each row of K."""
        limits, agents = np.full(gain_shape(network.agents)[0], np.inf), network.agents.values()
        rows = {agent.name: list(agent.inputs) for agent in agents}
        rows |= {name: [row] for agent in agents for name, row in zip(agent.input_names, agent.inputs, strict=True)}
        try:
            if isinstance(self.action_limit, Mapping):
                for name, limit in self.action_limit.items():
                    limits[rows[name]] = limit
            else:
                limits[:] = self.action_limit
        except KeyError as name:
            raise InputError(f"`action_limit` names {name}, which is no agent and no input") from None
        except (TypeError, ValueError):
            limits[:] = np.nan
        if not (limits > 0).all():
            raise InputError(
                f"`action_limit` is {self.action_limit!r}; give a number above zero, or {len(limits)} such"
            )
        return np.where(np.isfinite(limits), limits, network._native.control_limits() or np.inf)

    def most_cost(self, network: EnvNetwork) -> float:
        """The cost of a tick that counts as a runaway. A general plant has its own units, so a few ticks probe its scale."""
        if self.cost_limit is not None:
            return self.cost_limit
        if network._native.has_microgrids():
            return np.finfo(np.float64).max.item()
        limits = self.action_limits(network)[[row for agent in network.agents.values() for row in agent.inputs]]
        inputs = np.where(np.isfinite(limits), np.maximum(limits, 1), 1).tobytes()
        probe = _native.Episode(network._native, 0, PROBED_TICKS * network.dt, 1, True, True)
        costs = [np.frombuffer(probe.step(inputs)[0]).sum() for _ in range(PROBED_TICKS)]
        return float(np.fmin(RUNAWAY_COST_RATIO * max(costs), max(LARGEST_COST, 1e4 * costs[1])))


def network_for_episode(network: EnvNetwork, options: Mapping[str, Any] | None) -> EnvNetwork:
    """The network as the `options` of a reset change it."""
    if options is None:
        return network
    if not isinstance(options, Mapping):
        raise InputError(f"`options` is a dict, not {type(options).__name__}")
    for key, value in options.items():
        if key in ("fault", "faults"):
            for fault in [] if value is None else listed(value):
                network = network.with_fault(fault)
        elif key in ("load_step", "load_steps"):
            network = network.with_settings({"load_step": [value] if isinstance(value, Mapping) else value})
        elif key == "initial_state":
            network = network.with_settings({key: value})
        # PettingZoo's test of an environment passes this option.
        elif (key, value) != ("options", 1):
            raise InputError(f'a reset has no option {key!r}; choose from "load_step", "fault" and "initial_state"')
    return network
