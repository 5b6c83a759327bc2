"""What each agent sees and commands, and those values as the simulator lays them out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from .errors import InputError

Array = NDArray[np.float64]
DOUBLE = np.dtype(np.float64)


@dataclass(frozen=True)
class Agent:
    """One agent's place in the network."""

    name: str
    neighbours: tuple[str, ...]
    """The agents that this agent hears."""
    outputs: tuple[int, ...]
    """The columns of K for the values that the agent measures and sends."""
    inputs: tuple[int, ...]
    """The rows of K for the inputs that the agent commands."""
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    observation_names: tuple[str, ...]
    """The agent's own values; then each neighbour's, with their `age` and whether they are `fresh`."""


def agents_of(network: _native.Network) -> dict[str, Agent]:
    outlines = network.agents()
    names, output_names = [outline[0] for outline in outlines], [outline[4] for outline in outlines]
    agents = {}
    for name, heard, outputs, inputs, own_names, input_names in outlines:
        observed = list(own_names)
        for other in heard:
            observed += [*output_names[other], f"{names[other]}.age", f"{names[other]}.fresh"]
        agents[name] = Agent(
            name=name,
            neighbours=tuple(names[other] for other in heard),
            outputs=tuple(outputs),
            inputs=tuple(inputs),
            output_names=tuple(own_names),
            input_names=tuple(input_names),
            observation_names=tuple(observed),
        )
    return agents


class View:
    """All that an agent knows in one tick. Each array has a row for each rollout, unless the view is of a single rollout."""

    tick: int
    """The tick's number, from 0."""
    own: Array
    """The agent's measurement. For a microgrid: Δf, ΔP_G, ΔP_tie, ∫ACE, and the power of each unit with its own input."""
    neighbours: dict[str, Array]
    """The newest values that have arrived from each neighbour; zeros before the first."""
    age: dict[str, Array]
    """How many ticks ago each neighbour's values were measured."""
    fresh: dict[str, NDArray[np.bool_]]
    """Whether a neighbour's values arrived within `communication.hold_for`. A linear row takes stale values as zero."""
    sent: dict[str, Array]
    """The values that `controller.sends` adds to the agent's own measurement, and to each neighbour's."""

    def __init__(self, agents: Mapping[str, Agent], name: str, tick: int, observation: Array, sends: int = 0) -> None:
        self._agents, self._agent = agents, agents[name]
        first = len(self._agent.outputs)
        self.tick, self.own = tick, observation[..., :first]
        self.neighbours, self.age, self.fresh = {}, {}, {}
        self._logged: dict[str, float] = {}
        self.sent = {name: observation[..., first : first + sends]} if sends else {}
        first += sends
        for other in self._agent.neighbours:
            end = first + len(agents[other].outputs)
            self.neighbours[other] = observation[..., first:end]
            if sends:
                self.sent[other] = observation[..., end : end + sends]
                end += sends
            self.age[other], self.fresh[other] = observation[..., end], observation[..., end + 1] != 0
            first = end + 2

    def log(self, name: str, values: ArrayLike) -> None:
        """Notes a signal of your own: a number, or one for each rollout. `simulate` keeps the first as `logged`."""
        numbers = np.asarray(values)
        if numbers.dtype.kind not in "biuf" or numbers.size not in (1, self.own.size // self.own.shape[-1]):
            raise InputError(f"the signal `{name}` must be a number, or one for each rollout")
        self._logged[str(name)] = float(numbers.flat[0])

    def linear(self, gain: ArrayLike) -> Array:
        """This agent's part of u = −K x, as `simulate` would apply it. `gain` is a `Gain`, or the whole K."""
        if isinstance(gain, str):
            raise InputError(f'`linear` takes a Gain or a matrix; for a name, pass `net.model("{gain}")["K"]`')
        k, agent = np.asarray(gain, dtype=np.float64), self._agent
        shape = gain_shape(self._agents)
        if k.shape != shape:
            raise InputError(f"the gain has the shape {k.shape}, and this network needs {shape}")
        rows = k[list(agent.inputs)]
        heard = [column for name in (agent.name, *agent.neighbours) for column in self._agents[name].outputs]
        if np.count_nonzero(rows) > np.count_nonzero(rows[:, heard]):
            raise InputError(f"the gain has `{agent.name}` use values that it does not hear; add links, or zero them")
        control: Array = -self.own @ rows[:, list(agent.outputs)].T
        for other, values in self.neighbours.items():
            used = np.where(self.fresh[other][..., None], values, 0.0)
            control -= used @ rows[:, list(self._agents[other].outputs)].T
        return control


def gain_shape(agents: Mapping[str, Agent]) -> tuple[int, int]:
    return sum(len(agent.inputs) for agent in agents.values()), sum(len(agent.outputs) for agent in agents.values())


def observed_values(agent: Agent, sends: int) -> int:
    return len(agent.observation_names) + sends * (1 + len(agent.neighbours))


class Layout:
    """Cuts the simulator's observations into each agent's, and joins their actions. `batch_shape` is () or (rollouts,)."""

    def __init__(self, agents: Mapping[str, Agent], batch_shape: tuple[int, ...], sends: int = 0) -> None:
        rollouts, first = batch_shape[0] if batch_shape else 1, 0
        self._observed: list[tuple[str, slice, tuple[int, ...]]] = []
        for name, agent in agents.items():
            width = observed_values(agent, sends)
            self._observed.append((name, slice(first, first + rollouts * width), (*batch_shape, width)))
            first += rollouts * width
        self._action_shapes = {name: (*batch_shape, len(agent.inputs) + sends) for name, agent in agents.items()}

    def split(self, values: Array) -> dict[str, Array]:
        return {name: values[place].reshape(shape) for name, place, shape in self._observed}

    def join(self, actions: Mapping[str, Any]) -> bytes:
        if type(actions) is not dict and not isinstance(actions, Mapping):
            raise InputError(f"give a dict with an action for each agent, not a {type(actions).__name__}")
        if unknown := actions.keys() - self._action_shapes.keys():
            raise InputError(f"there is an action for {unknown.pop()!r}, which is no agent")
        return b"".join([action_bytes(name, actions.get(name), shape) for name, shape in self._action_shapes.items()])


def action_bytes(name: str, action: Any, shape: tuple[int, ...]) -> bytes:
    """Checks an action's shape, in which an axis of length one may be left out, and returns its doubles."""
    if type(action) is np.ndarray and action.shape == shape and action.dtype is DOUBLE:
        return action.tobytes()
    if action is None:
        if shape[-1] == 0:
            return b""
        raise InputError(f"there is no action for `{name}`; give an array of the shape {shape}")
    try:
        values = np.asarray(action).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError, RuntimeError) as cause:
        raise InputError(f"the action of `{name}` is no array of real numbers: {cause}") from None
    if values.shape != shape:
        fits = [length for length in values.shape if length != 1] == [length for length in shape if length != 1]
        if not fits or values.ndim >= len(shape):
            raise InputError(f"the action of `{name}` has the shape {values.shape}, and should have {shape}")
    return values.tobytes()
