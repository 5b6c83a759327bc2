"""A network, and each job on it."""

import io
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _builders, _native
from ._agents import Agent, agents_of
from ._controllers import OwnController, Steering
from ._env_options import DEFAULT_SEED, ActionLimit, EnvOptions
from ._frames import Tables, is_frame, without_frames
from ._jobs import Supervisor, run_job
from ._options import AnyGain, AnyPath, Load, SeveralGains, gain_value, named_entries, named_values, setting
from ._results import Result
from ._signatures import Jobs
from ._simulator import Simulator, simulator_file
from ._vector_env import VectorEnv
from .errors import InputError, import_extra, warn_once

if TYPE_CHECKING:
    from ._gymnasium import CentralEnv
    from ._pettingzoo import AgentsEnv


# These jobs take a controller of the user's own.
STEERED_JOBS = ("simulate", "assess", "sweep", "contingency")
SIMULATING_JOBS = ("learn", "run", "tune", *STEERED_JOBS)


class Network(Jobs):
    """A plant, its agents, their links and the faults on them. It never changes.

    Each job's method gives the program's bytes, and writes files only if given `out=`. A gain is a `Gain`, a matrix, a
    path, or a name such as "optimal" or "pi:0.2,0.4". A matrix that reaches beyond the links gives the job every link,
    with a warning. A data frame may stand wherever the file has a table, or names a CSV file.

    A job lets other Python threads run. Ctrl-C, or an exception in a controller, ends the job and publishes nothing.
    A simulator that hangs is left behind after two seconds.
    An interrupted learning keeps its last checkpoint, if it was given `out=`. With `executor=`, each worker needs the
    same release of Tieline, and a simulator's class must be picklable. For Dask, give `client.get_executor()`.
    """

    _simulator: Simulator | None = None

    def __init__(self, source: AnyPath | Mapping[str, Any] = "six") -> None:
        """Reads a built-in network by its name, a network file by its path, or a dict shaped like that file."""
        if isinstance(source, Mapping):
            tables: Tables = {}
            self._initialise(_native.Network.from_dict(without_frames("", source, tables), tables))
        elif isinstance(source, str | PathLike):
            self._initialise(_native.Network.load(source))
        else:
            raise InputError(f"a network is a name, a path or a dict, not {type(source).__name__}")

    def _initialise(self, native: _native.Network, warned: Iterable[str] = ()) -> "Network":
        self._native, self._warned = native, set(warned)
        warn_once(native.warnings, self._warned)
        return self

    @classmethod
    def from_toml(cls, text: str) -> "Network":
        """Reads the text of a network file."""
        return cls.__new__(cls)._initialise(_native.Network.parse(text))

    @classmethod
    def from_matrices(
        cls,
        a: ArrayLike | Mapping[str, Any] | None = None,
        b: ArrayLike | None = None,
        q: ArrayLike | None = None,
        r: ArrayLike | None = None,
        *,
        time: Literal["discrete", "continuous"] = "discrete",
        agents: _builders.Owners | None = None,
        **keys: Any,
    ) -> "Network":
        """Makes a network of any linear plant. `q` and `r` default to the identity, and a number stands for that multiple of it.

        `agents` says what each agent owns, counted from 0: `{"left": {"states": [0, 1], "inputs": [0]}, ...}`. Further keys
        are those of `[plant]`, such as `c` and `noise_std`, or of the file, such as `dt` and `communication`.

        It also takes what `model` returns, as `from_matrices(model)` or `from_matrices(**model)`.
        """
        given = {"a": a, "b": b, "q": q, "r": r, "time": time}
        if isinstance(a, Mapping):
            keys = _builders.keys_of_model({**a, **keys}) | {key: keys[key] for key in keys if key.islower()}
            del given["a"]
        elif a is None and "A" in keys:
            keys = _builders.keys_of_model(keys)
        return cls(
            _builders.plant_file(keys | {key: value for key, value in given.items() if value is not None}, agents)
        )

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
        """Converts a system of python-control or SciPy, whose outputs the agents measure. See `from_matrices`.

        Give a continuous system a `dt`. Otherwise 0.1 s is guessed, with a warning, and that is too long for a fast plant.
        """
        return cls.from_matrices(q=q, r=r, **(_builders.statespace_keys(system, dt) | keys))

    @classmethod
    def from_simulator(
        cls,
        simulator: Any,
        *,
        dt: float,
        q: ArrayLike | None = None,
        r: ArrayLike | None = None,
        start: ArrayLike | None = None,
        agents: _builders.Owners | None = None,
        y0: ArrayLike | None = None,
        u0: ArrayLike | None = None,
        vectorized: bool = False,
        **keys: Any,
    ) -> "Network":
        """A plant of your own, which needs no model. The control is u = u0 − K (y − y0).

        Parameters
        ----------
        simulator
            Makes an instance. Its `reset(seed)` returns the measurements y, and the seed fixes its disturbances. Its
            `step(u)` holds u for one tick, and returns y. A Gymnasium environment will do too. Its rewards are ignored, its
            action space limits u, and a `Dict` or a `Tuple` of observations is flattened in the order of its space
        dt
            The length of a tick, in seconds
        q, r
            The weights of y − y0 and of u − u0: a matrix, its diagonal, or a number [default: 1]
        start
            A stable gain, from which learning starts [default: zero]
        agents
            What each agent owns, counted from 0: `{"north": {"outputs": [0, 1], "inputs": [0]}, ...}`
        y0, u0
            The operating point [default: zero]
        vectorized
            Whether `reset(seeds)` and `step(u)` work on arrays with a row for each rollout
        keys
            Further keys of `[plant]`, such as `mask`, `frequencies`, `tie_flows` and `bias`, or of the file, such as `risk`
        """
        given = {"dt": dt, "q": q, "r": r, "start": start, "y0": y0, "u0": u0} | keys
        file, plant = simulator_file(simulator, vectorized, given, agents)
        network = cls(file)
        network._attach(plant)
        return network

    def _attach(self, simulator: Simulator) -> None:
        self._native, self._simulator = self._native.with_simulator(simulator), simulator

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
        *files: Any,
        per: str | int | None = None,
        load_step: str | Iterable[str] = (),
        frequency: float | None = None,
        governors: str | None = None,
    ) -> "Network":
        """The program's `import`: from a PSS/E or MATPOWER case, CSV tables, Excel workbooks or GraphML.
        A table may be a data frame.

        The options are for a case. `per` is "generator", "area" or a number of groups, and `load_step` is text such as
        "bus=7,size=20,at=1", or a list of such. `governors` is "merged" or "separate".
        """
        options = {"files": files, "per": per, "load_step": load_step, "frequency": frequency, "governors": governors}
        supervisor = Supervisor(set())
        return cls.from_toml(supervisor.follow(_native.imported, list(named_values(options, supervisor.tables))))

    @classmethod
    def generate(cls, shape: str, size: int, *, mixed: bool = False, seed: int = 1) -> "Network":
        """A "chain", "ring", "star", "mesh", "tree" or "random" network of microgrids."""
        options = {"shape": shape, "size": size, "mixed": mixed, "seed": seed}
        return cls.from_toml(_native.generated(list(named_values(options, {}))))

    def with_fault(self, fault: str) -> "Network":
        """A copy with one more fault: a `Fault`, or text such as "loss,probability=0.3". It means what `--fault` does."""
        if not isinstance(fault, str):
            raise InputError(f'a fault is a Fault or text such as "loss,probability=0.3", not {type(fault).__name__}')
        return self._changed(self._native.with_fault(fault, getattr(fault, "tables", {})))

    def with_setting(self, setting: str) -> "Network":
        """A copy with one key changed, as `--set` does it: "communication.links=full"."""
        if not isinstance(setting, str):
            raise InputError('a setting is text such as "dt=0.05"; `with_settings` takes a dict')
        return self._changed(self._native.with_setting(setting, {}))

    def with_settings(self, settings: Mapping[str, Any]) -> "Network":
        """A copy with these keys changed in turn: `{"microgrid.*.load_std": 5, "risk": None}`."""
        if not isinstance(settings, Mapping):
            raise InputError('`with_settings` takes a dict, and `with_setting` text such as "dt=0.05"')
        network = self
        for key, value in settings.items():
            tables: Tables = {}
            network = network._changed(network._native.with_setting(setting(key, value, tables), tables))
        return network

    def _changed(self, native: _native.Network) -> "Network":
        network = object.__new__(type(self))._initialise(native, self._warned)
        network._simulator = self._simulator
        return network

    @cached_property
    def agents(self) -> Mapping[str, Agent]:
        """The agents by name, in the order of the file."""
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

    def __eq__(self, other: object) -> bool:
        """Whether both have the same keys with the same values, in any order and whatever their names."""
        if not isinstance(other, Network):
            return NotImplemented
        return self is other or self._simulator == other._simulator and self._native.is_like(other._native)

    def __hash__(self) -> int:
        return hash((*self.agents, self.dt))

    def __getstate__(self) -> tuple[Any, ...]:
        return self.to_toml(), [("simulator", self._simulator)] if self._simulator else (), self._warned

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """The first release kept the network as it was before its first fault, and the changes since."""
        text, changes, self._warned = state[-3:]
        self._native = _native.Network.parse(text)
        for kind, change in changes:
            if kind == "simulator":
                self._attach(change)
            else:
                self._native = (self._native.with_fault if kind == "fault" else self._native.with_setting)(change, {})

    def _job(self, job: str, options: dict[str, Any], steering: Sequence[Steering] = ()) -> Result:
        if job == "simulate" and (state := options.pop("initial_state", None)) is not None:
            named = state if isinstance(state, Mapping) else state.to_dict() if is_frame(state) else None
            return self.with_settings({"initial_state": np.ravel(state) if named is None else named})._job(job, options)
        if job in STEERED_JOBS and not steering:
            steering = self._take_controllers(job, options)
        if self._simulator and options.get("threads") is None and job in SIMULATING_JOBS:
            # More threads would only wait for the interpreter.
            options["threads"] = 1
        agents = self.agents if job in ("learn", "run", "solve", "design", "tune") else None
        return run_job(job, options, self._native, self._warned, agents, steering, self._simulator)

    def _take_controllers(self, job: str, options: dict[str, Any]) -> list[OwnController]:
        """Takes the functions out of the options `gain` and `controller`, and leaves the gains."""
        gain, controller = options.pop("gain", None), options.pop("controller", None)
        if job == "assess":
            gains, functions = named_entries(gain), named_entries(controller)
            functions = [entry for entry in gains if callable(entry[1])] + functions
            gains = [entry for entry in gains if not callable(entry[1])]
            options["gain"] = SeveralGains(own for _, own in gains)
            if isinstance(gain, Mapping):
                options["name"] = [name for name, _ in gains]
        elif gain is not None and controller is not None or job == "simulate" and gain is None and controller is None:
            raise InputError("give either a gain or `controller=`")
        else:
            options["gain"] = None if callable(gain) else gain
            functions = [(None, own) for own in (gain if callable(gain) else controller,) if own is not None]
        may_have_faults = any(options.get(name) for name in ("fault", "set", "event", "condition"))
        needs_copies = job != "simulate" or may_have_faults or bool(self._native.faults())
        return [OwnController(function, name, job, needs_copies) for name, function in functions]

    def watch(self, gain: AnyGain | None = None, *, port: int = 8642, paused: bool = False, seed: int = 1) -> None:
        """Serves the live page on this computer, until Ctrl-C. Without a gain, it learns one first."""
        if port not in range(1 << 16) or not 0 <= seed < 1 << 64:
            raise InputError("give a `port` from 0 to 65535, and a `seed` of 0 or more")
        chosen = None if gain is None else gain_value(gain, "gain")
        supervisor = Supervisor(self._warned, shows_progress=False)
        supervisor.follow(
            _native.watch, self._native, chosen, port, paused, seed, lambda page: print(f"Open {page}", flush=True)
        )

    def model(self, gain: AnyGain | None = None) -> dict[str, NDArray[Any]]:
        """The arrays of `export`: "A", "B", "Q", "R", "W", "K", "A_reduced" and so on."""
        files = self.export(gain).files
        if "model.npz" not in files:
            raise InputError("this network has too many states for dense matrices")
        with np.load(io.BytesIO(files["model.npz"])) as arrays:
            return dict(arrays)

    def cost(self, gain: AnyGain) -> float:
        """The exact cost per tick of a gain under the faults, or `inf` if it is unstable. It ignores the limits.

        It is quick enough for an optimiser. `analyze` gives the risk and the margins too.
        """
        cost, warnings = self._native.cost(gain_value(gain, "gain"))
        if warnings:
            warn_once(warnings, set(self._warned))
        return cost

    def to_statespace(self, gain: AnyGain | None = None, *, disturbances: bool = False) -> Any:
        """The linear model as a discrete system of python-control, without faults or limits. Its names have `_` for `.`.

        The open loop goes from the inputs, and then from any `disturbances`, to what the agents measure. With a
        `gain`, the closed loop goes from the disturbances to those measurements, and then to the inputs.
        """
        if gain is not None and self._native.faults():
            warn_once(["the system leaves out the network's faults"], set())
        return _builders.statespace(self.model("zero" if gain is None else gain), gain is not None, disturbances)

    def vector_env(
        self,
        rollouts: int,
        *,
        seconds: float = 20,
        load: Load = "all",
        seed: int | None = DEFAULT_SEED,
        action_limit: ActionLimit = np.inf,
        dtype: DTypeLike = np.float64,
        cost_limit: float | None = None,
    ) -> VectorEnv:
        """Many rollouts that you step at once. Each agent has an array with a row for each rollout. It needs only NumPy.

        The options are those of `env`.
        """
        return VectorEnv(self, EnvOptions(rollouts, seconds, load, seed, action_limit, dtype, cost_limit))

    def env(
        self,
        *,
        seconds: float = 20,
        load: Load = "all",
        seed: int | None = DEFAULT_SEED,
        action_limit: ActionLimit = np.inf,
        dtype: DTypeLike = np.float64,
        cost_limit: float | None = None,
    ) -> "AgentsEnv":
        """One rollout as a PettingZoo `ParallelEnv`.

        An agent observes its own values, and for each neighbour its values, their age and whether they are fresh. Its
        reward is minus its share of the tick's cost. An episode starts from rest, and is truncated after `seconds`. It
        is terminated if the plant runs away, as when a frequency is 2.5 Hz off. The last step's `info` has the episode's
        `cost`, `nadir` and `messages`. `state()` is what a central learner would observe. An action of the wrong shape,
        or one that is no finite number, raises `InputError`, and the step is not taken.

        Parameters
        ----------
        seconds
            The length of an episode
        load
            The loads that an episode meets
        seed
            The seed of the first episode, if `reset` gives none. With `None`, each such episode draws its own from entropy
        action_limit
            Bounds the action spaces in place of `control_limit`, and clips nothing: a number, one for each row of K, or
            a dict by the names of inputs or agents
        dtype
            The type of the observations and the spaces: float64 or float32
        cost_limit
            A tick that costs more ends the episode as a runaway [default: none for microgrids, whose frequency shows
            it; otherwise 1e8 times the cost of the first ticks under inputs of 1]
        """
        import_extra("pettingzoo")
        from ._pettingzoo import AgentsEnv

        return AgentsEnv(self, EnvOptions(1, seconds, load, seed, action_limit, dtype, cost_limit))

    def gym_env(
        self,
        *,
        seconds: float = 20,
        load: Load = "all",
        seed: int | None = DEFAULT_SEED,
        action_limit: ActionLimit = np.inf,
        dtype: DTypeLike = np.float64,
        cost_limit: float | None = None,
    ) -> "CentralEnv":
        """One rollout as a Gymnasium `Env`, for one learner that has all agents' observations and actions.

        The options are those of `env`. `gymnasium.make("tieline/Network-v0", network=net)` gives the same, with `seed=None`.
        """
        import_extra("gymnasium")
        from ._gymnasium import CentralEnv

        return CentralEnv(self, EnvOptions(1, seconds, load, seed, action_limit, dtype, cost_limit))


Result._network_class = Network
