"""Adapts a plant that is written in Python, so that the native code can step it."""

import copy
import sys
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _builders
from ._agents import DOUBLE, Array
from .errors import InputError


@dataclass(frozen=True)
class Simulator:
    """The user's factory of plants, and how many signals a plant has."""

    source: Any
    vectorized: bool
    outputs: int
    inputs: int
    disturbances: int
    input_ranges: tuple[tuple[float, float], ...] = ()
    """The least and the most of each action of an environment."""

    @property
    def name(self) -> str:
        own = getattr(self.source, "__name__", type(self.source).__name__)
        return f"the simulator `{own}`" if own.isidentifier() and own != "partial" else "the simulator"

    def instance(self) -> "Instance":
        plant = copy.deepcopy(self.source) if is_instance(self.source) else self.source()
        if not is_instance(plant):
            raise TypeError(f"what it has made, of the type {type(plant).__name__}, has no `reset` and `step`")
        is_environment = hasattr(plant, "action_space") and hasattr(plant, "observation_space")
        if is_environment and (self.vectorized or self.disturbances or hasattr(plant, "num_envs")):
            raise TypeError("give a single Gymnasium environment, without `vectorized` and `disturbances`")
        return Instance(Environment(plant) if is_environment else plant, self)


def is_instance(source: Any) -> bool:
    return not isinstance(source, type) and all(callable(getattr(source, name, None)) for name in ("reset", "step"))


class Instance:
    """One running plant. It takes and returns bytes, with a row for each rollout."""

    def __init__(self, plant: Any, simulator: Simulator) -> None:
        self._plant, self._simulator = plant, simulator
        self.is_environment = isinstance(plant, Environment)
        self._batch_shape: tuple[int, ...] = ()
        self._shape: tuple[int, ...] = ()

    def reset(self, seeds: list[int]) -> bytes:
        self._batch_shape = (len(seeds),) if self._simulator.vectorized else ()
        self._shape = (*self._batch_shape, self._simulator.outputs)
        return self._bytes_of(self._plant.reset(np.array(seeds) if self._batch_shape else seeds[0]), "reset")

    def step(self, inputs: bytearray) -> bytes:
        values = np.frombuffer(inputs).reshape(*self._batch_shape, -1)
        if self._simulator.disturbances:
            count = self._simulator.inputs
            return self._bytes_of(self._plant.step(values[..., :count], values[..., count:]), "step")
        return self._bytes_of(self._plant.step(values), "step")

    def close(self) -> None:
        getattr(self._plant, "close", lambda: None)()

    def _bytes_of(self, given: Any, method: str) -> bytes:
        if type(given) is np.ndarray and given.shape == self._shape and given.dtype is DOUBLE:
            return given.tobytes()
        try:
            outputs = np.asarray(given).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise TypeError(f"`{method}` has returned a {type(given).__name__}, and no array of real numbers") from None
        # An axis of length one may be left out or added, as with a column.
        if np.squeeze(outputs).shape != tuple(length for length in self._shape if length != 1):
            raise ValueError(f"`{method}` has returned the shape {outputs.shape}, and should return {self._shape}")
        return outputs.tobytes()


class Environment:
    """A Gymnasium environment as a plant. Its rewards and its limit of time are ignored."""

    def __init__(self, env: Any) -> None:
        self._env, self._actions = env, env.action_space
        if not hasattr(self._actions, "low") or self._actions.dtype.kind != "f":
            raise TypeError(f"its actions are {self._actions}, and a gain needs a Box of real numbers")

    def reset(self, seed: int) -> Any:
        return flattened(self._env.reset(seed=seed)[0], self._env.observation_space)

    def step(self, inputs: Array) -> Any:
        action = np.clip(inputs.reshape(self._actions.shape), self._actions.low, self._actions.high)
        observation, _, terminated, *_ = self._env.step(action.astype(self._actions.dtype))
        outputs = flattened(observation, self._env.observation_space)
        # Infinite outputs tell the native code that the rollout is over.
        return np.full(outputs.size, np.inf) if terminated else outputs

    def close(self) -> None:
        self._env.close()


def flattened(observation: Any, space: Any) -> Array:
    """All numbers of an observation. The parts of a `Dict` or a `Tuple` follow each other in the order of their space."""
    spaces = getattr(space, "spaces", None)
    if isinstance(observation, Mapping):
        keyed = spaces if isinstance(spaces, Mapping) else dict.fromkeys(observation)
        return np.concatenate([flattened(observation[key], own) for key, own in keyed.items()])
    if isinstance(observation, tuple):
        listed = spaces if isinstance(spaces, tuple) else [None] * len(observation)
        return np.concatenate([flattened(part, own) for part, own in zip(observation, listed, strict=True)])
    return np.ravel(observation)


def action_ranges(source: Any) -> tuple[tuple[float, float], ...]:
    """The bounds of an environment's actions. A class or a function that may make an environment is called once."""
    environment = getattr(sys.modules.get("gymnasium"), "Env", None)
    may_be_one = environment is not None and (not isinstance(source, type) or issubclass(source, environment))
    # The first job reports whatever is wrong with the simulator.
    with suppress(Exception):
        if is_instance(source):
            return ranges_of(source.action_space)
        if may_be_one:
            with closing(source()) as plant:
                return ranges_of(plant.action_space)
    return ()


def ranges_of(box: Any) -> tuple[tuple[float, float], ...]:
    # A bound of 0.01 in single precision is meant as 0.01.
    lows, highs = ([float(str(bound)) for bound in np.ravel(bounds)] for bounds in (box.low, box.high))
    return tuple(zip(lows, highs, strict=True))


def simulator_file(
    source: Any, vectorized: bool, keys: Mapping[str, Any], agents: _builders.Owners | None
) -> tuple[dict[str, Any], Simulator]:
    """Returns the keys of the network's file, and its simulator. No plant is stepped yet, so the keys must show the sizes."""
    if not callable(source) and not is_instance(source):
        raise InputError(f"a simulator is a class, a function or an object with `reset` and `step`, not {source!r}")
    plant, rest = _builders.plant_keys(keys)
    if model_key := next((key for key in ("a", "b", "c", "fmu") if key in plant or key in rest), None):
        raise InputError(f"`{model_key}` gives a plant of its own, so it cannot stand beside a simulator")
    tables = None if agents is None else _builders.agent_tables(agents)
    counts = {}
    for kind, weight, operating_point, axis in [("outputs", "q", "y0", 1), ("inputs", "r", "u0", 0)]:
        given = plant.get(weight, np.ones((1, 1)))
        shown = [
            max(given.shape) if np.ndim(keys.get(weight, 0)) else 0,
            np.size(plant[operating_point]) if np.ndim(plant.get(operating_point, 0)) else 0,
            sum(len(table.get(kind, [])) for table in tables or []),
            plant["start"].shape[axis] if "start" in plant else 0,
        ]
        counts[kind] = count = next((int(count) for count in shown if count), 0)
        if count == 0:
            raise InputError(f"it is not known how many {kind} the simulator has; give `{weight}` as a matrix")
        plant[weight] = given * np.eye(count) if len(given) == 1 else given
    if tables is not None:
        _builders.check_owners(tables, counts, ["outputs", "inputs"])
    _builders.count_outputs_from_one(plant, counts["outputs"])
    ranges = () if vectorized else action_ranges(source)
    simulator = Simulator(source, bool(vectorized), counts["outputs"], counts["inputs"], plant.get("disturbances", 0), ranges)
    return {**rest, "agent": tables, "plant": plant}, simulator
