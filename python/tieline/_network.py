"""A network, and each job on it."""

import io
from collections.abc import Iterable, Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _builders, _native
from ._agents import Agent, Layout, View, agents_of
from ._extras import needed
from ._jobs import Steering, Supervisor, carry_out
from ._options import AnyGain, AnyPath, Load, named_values, setting
from ._results import Result
from ._signatures import Controller, Jobs
from ._vector_env import VectorEnv
from ._warnings import warn_of
from .errors import InputError

if TYPE_CHECKING:
    from ._gymnasium import CentralEnv
    from ._pettingzoo import AgentsEnv


class Network(Jobs):
    """A plant, its agents, their links and the faults on them. It never changes.

    Each job's method gives the program's bytes, and writes files only if given `out=`. A gain is a `Gain`, a matrix, a
    path, or a name such as "optimal" or "pi:0.2,0.4".
    """

    def __init__(self, source: AnyPath | Mapping[str, Any] = "six") -> None:
        """From a built-in network's name, the path of a network file, or a dict shaped like that file."""
        if isinstance(source, Mapping):
            self._begin(_native.Network.from_dict(dict(source), {}))
        elif isinstance(source, str | PathLike):
            self._begin(_native.Network.load(source))
        else:
            raise InputError(f"a network is a name, a path or a dict, not {type(source).__name__}")

    def _begin(self, native: _native.Network, warned: Iterable[str] = ()) -> "Network":
        self._native, self._warned = native, set(warned)
        warn_of(native.warnings, self._warned)
        return self

    @classmethod
    def from_toml(cls, text: str) -> "Network":
        """From the text of a network file."""
        return cls.__new__(cls)._begin(_native.Network.parse(text))

    @classmethod
    def from_matrices(
        cls,
        a: ArrayLike,
        b: ArrayLike,
        q: ArrayLike | None = None,
        r: ArrayLike | None = None,
        *,
        time: Literal["discrete", "continuous"] = "discrete",
        agents: _builders.Owners | None = None,
        **keys: Any,
    ) -> "Network":
        """Any linear plant. `q` and `r` default to the identity, and a number stands for that multiple of it.

        `agents` says what each owns, counted from 0: `{"left": {"states": [0, 1], "inputs": [0]}, ...}`. Further keys
        are those of `[plant]`, such as `c` and `noise_std`, or of the file, such as `dt` and `communication`.
        """
        return cls(_builders.plant_file({"a": a, "b": b, "q": q, "r": r, "time": time, **keys}, agents))

    @classmethod
    def from_statespace(
        cls,
        system: Any,
        q: ArrayLike | None = None,
        r: ArrayLike | None = None,
        *,
        dt: float | None = None,
        **keys: Any,
    ) -> "Network":
        """From a system of python-control or SciPy, whose outputs the agents measure. See `from_matrices`."""
        return cls.from_matrices(q=q, r=r, **(_builders.statespace_keys(system, dt) | keys))

    @classmethod
    def from_networkx(cls, graph: Any, **keys: Any) -> "Network":
        """Each node is a microgrid, with any keys of a profile, and each edge a line, as `import` reads GraphML.

        Further keys are those of the file, such as `dt` and `load_step`.
        """
        supervisor = Supervisor(set())
        supervisor.tables["graph.graphml"] = _builders.graphml(graph).encode()
        return cls.from_toml(supervisor.follow(_native.imported, [("files", "graph.graphml")])).with_settings(keys)

    @classmethod
    def from_files(
        cls,
        *files: AnyPath,
        per: str | int | None = None,
        load_step: str | Iterable[str] = (),
        frequency: float | None = None,
    ) -> "Network":
        """The program's `import`: from a PSS/E or MATPOWER case, CSV tables, Excel workbooks or GraphML.

        The options are for a case. `per` is "generator", "area" or a number of groups, and `load_step` is text such as
        "bus=7,size=20,at=1", or a list of such.
        """
        options = {"files": files, "per": per, "load_step": load_step, "frequency": frequency}
        return cls.from_toml(Supervisor(set()).follow(_native.imported, list(named_values(options))))

    @classmethod
    def generate(cls, shape: str, size: int, *, mixed: bool = False, seed: int = 1) -> "Network":
        """A "chain", "ring", "star", "mesh", "tree" or "random" network of microgrids."""
        options = {"shape": shape, "size": size, "mixed": mixed, "seed": seed}
        return cls.from_toml(_native.generated(list(named_values(options))))

    def with_fault(self, fault: str) -> "Network":
        """The same with one more fault, as `--fault` gives it: "loss,probability=0.3". Each job treats it as that flag."""
        if not isinstance(fault, str):
            raise InputError(f'a fault is text such as "loss,probability=0.3", not {type(fault).__name__}')
        return self._changed(self._native.with_fault(fault, {}))

    def with_setting(self, setting: str) -> "Network":
        """The same with one key changed, as `--set` does it: "communication.links=full"."""
        if not isinstance(setting, str):
            raise InputError('a setting is text such as "dt=0.05"; `with_settings` takes a dict')
        return self._changed(self._native.with_setting(setting, {}))

    def with_settings(self, settings: Mapping[str, Any]) -> "Network":
        """The same with these keys changed in turn: `{"microgrid.*.load_std": 5, "risk": None}`."""
        if not isinstance(settings, Mapping):
            raise InputError('`with_settings` takes a dict, and `with_setting` text such as "dt=0.05"')
        network = self
        for key, value in settings.items():
            network = network._changed(network._native.with_setting(setting(key, value), {}))
        return network

    def _changed(self, native: _native.Network) -> "Network":
        return object.__new__(type(self))._begin(native, self._warned)

    @cached_property
    def agents(self) -> Mapping[str, Agent]:
        """By name, in the order of the file."""
        return agents_of(self._native)

    @property
    def dt(self) -> float:
        """The length of a tick, in seconds."""
        return self._native.dt()

    def to_toml(self) -> str:
        """The text of a network file that gives this network."""
        return self._native.to_toml()

    def __repr__(self) -> str:
        faults = "".join(f", with the {label}" for label in self._native.faults())
        return f"<Network of {len(self.agents)} agents{faults}>"

    def __getstate__(self) -> tuple[Any, ...]:
        return self.to_toml(), (), self._warned

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """The first release kept the network as it was before its first fault, and the changes since."""
        text, changes, self._warned = state[-3:]
        self._native = _native.Network.parse(text)
        for kind, change in changes:
            self._native = (self._native.with_fault if kind == "fault" else self._native.with_setting)(change, {})

    def _job(self, job: str, options: dict[str, Any], steering: Steering | None = None) -> Result:
        if job == "simulate" and steering is None:
            controller = options.pop("controller", None)
            if (options.get("gain") is None) == (controller is None):
                raise InputError("give either a gain or `controller=`")
            if controller is not None and options.get("set"):
                raise InputError("a controller needs its network beforehand: use `with_setting` in place of `set=`")
            steering = None if controller is None else self._steering(controller)
        agents = self.agents if job in ("learn", "run", "solve", "design", "tune") else None
        return carry_out(job, options, self._native, self._warned, agents, steering)

    def _steering(self, controller: Controller) -> Steering:
        if not callable(controller):
            raise InputError(f"a controller is a function of an agent and its view, not {type(controller).__name__}")
        agents = self.agents
        values = sum(len(agent.observation_names) for agent in agents.values())
        layouts: list[Layout] = []

        def steering(tick: int, observations: bytearray) -> bytes:
            if not layouts:
                layouts.append(Layout(agents, (len(observations) // (8 * values),)))
            seen = layouts[0].split(observations).items()
            return layouts[0].join({name: controller(name, View(agents, name, tick, own)) for name, own in seen})

        return steering

    def model(self, gain: AnyGain | None = None) -> dict[str, NDArray[Any]]:
        """The arrays of `export`: "A", "B", "Q", "R", "W", "K", "A_reduced" and so on."""
        files = self.export(gain).files
        if "model.npz" not in files:
            raise InputError("this network has too many states for dense matrices")
        with np.load(io.BytesIO(files["model.npz"])) as arrays:
            return dict(arrays)

    def vector_env(
        self, rollouts: int, *, seconds: float = 20, load: Load = "all", seed: int = 1, action_limit: float = np.inf
    ) -> VectorEnv:
        """Many rollouts that you step at once, with an array of so many rows for each agent. It needs only NumPy."""
        return VectorEnv(self, rollouts, seconds, load, seed, action_limit)

    def env(
        self, *, seconds: float = 20, load: Load = "all", seed: int = 1, action_limit: float = np.inf
    ) -> "AgentsEnv":
        """One rollout as a PettingZoo `ParallelEnv`. `action_limit` bounds the action spaces, and clips nothing."""
        needed("pettingzoo")
        from ._pettingzoo import AgentsEnv

        return AgentsEnv(self, 1, seconds, load, seed, action_limit)

    def gym_env(
        self, *, seconds: float = 20, load: Load = "all", seed: int = 1, action_limit: float = np.inf
    ) -> "CentralEnv":
        """One rollout as a Gymnasium `Env`, for one learner that has all agents' observations and actions."""
        needed("gymnasium")
        from ._gymnasium import CentralEnv

        return CentralEnv(self, 1, seconds, load, seed, action_limit)
