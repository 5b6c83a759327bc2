"""A network, and each job on it."""

import io
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _builders, _native
from . import _options as options_of
from ._agents import Agent, Layout, View, agents_of
from ._extras import needed
from ._jobs import Job, Steering
from ._options import AnyPath, Load, flags, word
from ._results import Gain, Result
from ._vector_env import VectorEnv
from ._warnings import warn_of
from .errors import InputError

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._gymnasium import CentralEnv
    from ._pettingzoo import AgentsEnv

AnyGain = Gain | ArrayLike | AnyPath
Controller = Callable[[str, View], ArrayLike | None]


class Network:
    """A plant, its agents, their links and the faults on them. It never changes.

    Each job's method takes the program's flags as options, with `_` for `-`, and gives the same bytes. It writes
    files only if given `out=`, and `progress=False` hides its bar. A gain is a `Gain`, a matrix, a path, or a name such
    as "optimal" or "pi:0.2,0.4".
    """

    def __init__(self, source: AnyPath | Mapping[str, Any] = "six") -> None:
        """From a built-in network's name, the path of a network file, or a dict shaped like that file."""
        if isinstance(source, Mapping):
            self._begin(_native.Network.from_dict(dict(source)))
        elif isinstance(source, str | PathLike):
            self._begin(_native.Network.load(source))
        else:
            raise InputError(f"a network is a name, a path or a dict, not {type(source).__name__}")

    def _begin(self, native: _native.Network) -> "Network":
        self._native, self._base, self._warned = native, native, set[str]()
        # The flags since the first fault, which `learn` reads otherwise than the other jobs.
        self._changes: tuple[tuple[str, str], ...] = ()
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
        with Job("import") as job:
            network = cls.from_toml(job.text([job.file("graph.graphml", _builders.graphml(graph))]))
        return network.with_settings(keys)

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
        options = flags({"per": per, "load_step": load_step, "frequency": frequency})
        with Job("import") as job:
            return cls.from_toml(job.text([*options, "--", *map(word, files)]))

    @classmethod
    def generate(cls, shape: str, size: int, *, mixed: bool = False, seed: int = 1) -> "Network":
        """A "chain", "ring", "star", "mesh", "tree" or "random" network of microgrids."""
        with Job("generate") as job:
            return cls.from_toml(job.text([shape, *flags({"size": size, "mixed": mixed, "seed": seed})]))

    def with_fault(self, fault: str) -> "Network":
        """The same with one more fault, as `--fault` gives it: "loss,probability=0.3". `learn` learns under it."""
        if not isinstance(fault, str):
            raise InputError(f'a fault is text such as "loss,probability=0.3", not {type(fault).__name__}')
        return self._changed("fault", fault, self._native.with_fault(fault))

    def with_setting(self, setting: str) -> "Network":
        """The same with one key changed, as `--set` does it: "communication.links=full"."""
        if not isinstance(setting, str):
            raise InputError('a setting is text such as "dt=0.05"; `with_settings` takes a dict')
        return self._changed("set", setting, self._native.with_setting(setting))

    def with_settings(self, settings: Mapping[str, Any]) -> "Network":
        """The same with these keys changed in turn: `{"microgrid.*.load_std": 5, "risk": None}`."""
        if not isinstance(settings, Mapping):
            raise InputError('`with_settings` takes a dict, and `with_setting` text such as "dt=0.05"')
        network = self
        for key, value in settings.items():
            network = network.with_setting(f"{key}={word(value)}")
        return network

    def _changed(self, flag: str, text: str, native: _native.Network) -> "Network":
        changed = object.__new__(type(self))
        changed._native, changed._warned = native, set(self._warned)
        is_plain = flag == "set" and not self._changes
        changed._base, changed._changes = (native, ()) if is_plain else (self._base, (*self._changes, (flag, text)))
        warn_of(native.warnings, changed._warned)
        return changed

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
        faults = "".join(f", with {text}" for flag, text in self._changes if flag == "fault")
        return f"<Network of {len(self.agents)} agents{faults}>"

    def __getstate__(self) -> tuple[str, str, Any, set[str]]:
        return self.to_toml(), self._base.to_toml(), self._changes, self._warned

    def __setstate__(self, state: tuple[str, str, Any, set[str]]) -> None:
        self._native, self._base = map(_native.Network.parse, state[:2])
        self._changes, self._warned = state[2:]

    def _job(self, command: str, options: Mapping[str, Any], steering: Steering | None = None, **gains: Any) -> Result:
        # The program applies a flag's fault to the learning in `learn`, and a file's to the test.
        native, changes = (self._base, self._changes) if command == "learn" else (self._native, ())
        with Job(command, self._warned) as job:
            options = {**options, **{flag: job.gain(gain, flag) for flag, gain in gains.items()}}
            for flag in ("fault", "set") if changes else ():
                given = [argument.partition("=")[2] for argument in flags({flag: options.get(flag)})]
                options[flag] = [text for kind, text in changes if kind == flag] + given
            if options.get("plots") is not None:
                options["plots"] = job.folder(options["plots"], "plots")
            agents = self.agents if command in ("learn", "run", "solve", "design", "tune") else None
            return job.result([job.file("network.toml", native.to_toml())], options, agents, steering)

    def learn(self, *, start: AnyGain | None = None, **options: "Unpack[options_of.Learn]") -> Gain:
        """Learns a gain from rollouts, without a model. With `out=`, an interrupted one can go on with `resume=`."""
        return cast(Gain, self._job("learn", options, start=start))

    def run(self, *, start: AnyGain | None = None, **options: "Unpack[options_of.Run]") -> Gain:
        """Learns a gain, and tests it with and without the faults and beside a PI controller."""
        return cast(Gain, self._job("run", options, start=start))

    def solve(self, *, start: AnyGain | None = None, **options: "Unpack[options_of.Solve]") -> Gain:
        """Finds the best gain under the links and the bounds, from the model."""
        return cast(Gain, self._job("solve", options, start=start))

    def design(self, **options: "Unpack[options_of.Design]") -> Result:
        """Chooses the links, and gives the `curve` of cost against links and bytes.

        With `links`, `bytes_per_second`, `within` or `price`, the result is a `Gain`, and
        `Network.from_toml(result.files["network.toml"].decode())` has its links.
        """
        return self._job("design", options)

    def tune(self, **options: "Unpack[options_of.Tune]") -> Gain:
        """Finds the best PI controller, under the faults and the limits."""
        return cast(Gain, self._job("tune", options))

    def simulate(
        self,
        gain: AnyGain | None = None,
        *,
        controller: Controller | None = None,
        **options: "Unpack[options_of.Simulate]",
    ) -> Result:
        """Runs a gain through the agents, or a controller of your own, and counts their messages.

        `controller(agent, view)` is called once a tick for each agent, with its name and its `View` of all rollouts. It
        returns that agent's inputs, with a row for each rollout.
        """
        if (gain is None) == (controller is None):
            raise InputError("give either a gain or `controller=`")
        if controller is None:
            return self._job("simulate", options, gain=gain)
        if not callable(controller):
            raise InputError(f"a controller is a function of an agent and its view, not {type(controller).__name__}")
        if options.get("set"):
            raise InputError("a controller needs its network beforehand: use `with_setting` in place of `set=`")
        agents = self.agents
        values = sum(len(agent.observation_names) for agent in agents.values())
        layouts: list[Layout] = []

        def steering(tick: int, observations: bytearray) -> bytes:
            if not layouts:
                layouts.append(Layout(agents, (len(observations) // (8 * values),)))
            seen = layouts[0].split(observations).items()
            return layouts[0].join({name: controller(name, View(agents, name, tick, own)) for name, own in seen})

        return self._job("simulate", options, steering)

    def analyze(self, gain: AnyGain, **options: "Unpack[options_of.Analyze]") -> Result:
        """Computes a gain's stability, cost and risk exactly, and the loss and delay that it can take."""
        return self._job("analyze", options, gain=gain)

    def contingency(self, gain: AnyGain | None = None, **options: "Unpack[options_of.Contingency]") -> Result:
        """Ranks each link's cut, each agent's crash and each line's trip by its damage."""
        return self._job("contingency", options, gain=gain)

    def sweep(self, gain: AnyGain | None = None, **options: "Unpack[options_of.Sweep]") -> Result:
        """Measures cost, risk and traffic over a grid of settings: `vary={"communication.every": [1, 2, 4]}`."""
        return self._job("sweep", options, gain=gain)

    def theory(self, gain: AnyGain | None = None, **options: "Unpack[options_of.Theory]") -> Result:
        """Evaluates the constants of the paper's theorems around a gain."""
        return self._job("theory", options, gain=gain)

    def check(self, gain: AnyGain | None = None, **options: "Unpack[options_of.Faults]") -> Result:
        """Says what the network holds, and whether a gain fits it."""
        return self._job("check", options, gain=gain)

    def export(
        self,
        gain: AnyGain | None = None,
        *,
        plots: Result | AnyPath | None = None,
        **options: "Unpack[options_of.Changes]",
    ) -> Result:
        """Gives files for NumPy, MATLAB and graph tools, and a result's `plots` as SVG."""
        return self._job("export", {**options, "plots": plots}, gain=gain)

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
