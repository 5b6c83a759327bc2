"""The signatures of the jobs. The decorator `job` supplies each body, and the descriptions of the options."""

# mypy: disable-error-code=empty-body
# fmt: off

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Literal

from numpy.typing import ArrayLike

from ._controllers import Controller
from ._jobs import job, run_job
from ._options import AnyGain, AnyPath, Faults, Load, Logs, Names, Settings
from ._results import Gain, Result


class Jobs:
    """The jobs that take a network."""

    @job
    def learn(
        self, *, load: Load | None = None, seconds: float | None = None, budget: int | None = None,
        max_dither: float | Sequence[float] = (), alarm: str | Sequence[str] | Mapping[str, float] = (),
        start: AnyGain | None = "start", beat: AnyGain | None = None, resume: AnyPath | None = None,
        checkpoint_every: float = 10, seed: int = 1, threads: int | None = None,
        method: Literal["sgdmax", "gdmax", "live"] = "sgdmax", estimator: Literal["paired", "one-point"] | None = None,
        step: float | None = None, radius: float | None = None, horizon: int | None = None,
        average: float | None = None, iterations: int | None = None, samples: int | None = None,
        cap: float | None = None, scaling: Literal["none", "states"] | None = None, cost_unit: float | None = None,
        epsilon: float | None = None, tolerate: Faults = (), no_margins: bool = False, no_optimum: bool = False,
        set: Settings = (), fault: Faults = (), broker: str | None = None, workers: bool = False,
        run: str | None = None, timeout: float = 30, out: AnyPath | None = None, progress: bool = True,
    ) -> Gain:
        """Learns a gain from rollouts, without a model. With `out=`, an interrupted one can go on with `resume=`.

        With `method="live"`, it learns from one unbroken run instead.
        """

    @job
    def identify(
        self, logs: Logs, *, inputs: Names = (), outputs: Names = (), test: Logs = (), base: Mapping[str, float] | Names = (),
        feedthrough: Literal["yes", "no"] | None = None, set: Settings = (), out: AnyPath | None = None, progress: bool = True,
    ) -> Result:
        """Fits a linear model to a data frame, a file or the result of a simulation; or to a list of those.

        This network gives the agents, names, links, weights and bounds. The result's `to_network()` has the model.
        """

    @job
    def run(
        self, *, seconds: float | None = None, rollouts: int | None = None, warmup: float | None = None,
        load: Load | None = None, band: float = 0.01, learn_load: Load | None = None,
        baseline: Literal["pi", "pid", "dapi"] = "pi", budget: int | None = None, start: AnyGain | None = "start",
        beat: AnyGain | None = None, resume: AnyPath | None = None, checkpoint_every: float = 10, seed: int = 1,
        threads: int | None = None, method: Literal["sgdmax", "gdmax", "live"] = "sgdmax",
        estimator: Literal["paired", "one-point"] | None = None, step: float | None = None, radius: float | None = None,
        horizon: int | None = None, average: float | None = None, iterations: int | None = None,
        samples: int | None = None, cap: float | None = None, scaling: Literal["none", "states"] | None = None,
        cost_unit: float | None = None, epsilon: float | None = None, tolerate: Faults = (), no_margins: bool = False,
        no_optimum: bool = False, set: Settings = (), fault: Faults = (), broker: str | None = None,
        workers: bool = False, run: str | None = None, timeout: float = 30, out: AnyPath | None = None,
        progress: bool = True,
    ) -> Gain:
        """Learns a gain, and tests it with and without the faults and beside a PI controller."""

    @job
    def solve(
        self, *, multiplier: float | Sequence[float] = (), start: AnyGain | None = "start", beat: AnyGain | None = None,
        seconds: float | None = None, tolerate: Faults = (), no_margins: bool = False, no_optimum: bool = False,
        threads: int | None = None, set: Settings = (), fault: Faults = (), out: AnyPath | None = None,
        progress: bool = True,
    ) -> Gain:
        """Finds the best gain under the links and the bounds, from the model."""

    @job
    def design(
        self, *, links: int | None = None, bytes_per_second: float | None = None, within: float | None = None,
        price: float | None = None, candidates: AnyPath = "full", one_way: bool = False, survive: int = 0,
        seed: int = 1, threads: int | None = None, tolerate: Faults = (), no_margins: bool = False,
        no_optimum: bool = False, set: Settings = (), fault: Faults = (), out: AnyPath | None = None,
        progress: bool = True,
    ) -> Result:
        """Chooses the links, and gives the `curve` of cost against links and bytes.

        With `links`, `bytes_per_second`, `within` or `price`, the result is a `Gain`, and
        `Network.from_toml(result.files["network.toml"].decode())` has its links.
        """

    @job
    def tune(
        self, *, objective: Literal["cost", "itae", "ise", "iae", "tests"] = "cost",
        controller: Literal["pi", "pid", "dapi"] = "pi", shared: bool = False, seconds: float | None = None,
        rollouts: int | None = None, warmup: float | None = None, load: Load | None = None, band: float = 0.01,
        seed: int = 1, threads: int | None = None, tolerate: Faults = (), no_margins: bool = False,
        no_optimum: bool = False, set: Settings = (), fault: Faults = (), broker: str | None = None,
        workers: bool = False, run: str | None = None, timeout: float = 30, out: AnyPath | None = None,
        progress: bool = True,
    ) -> Gain:
        """Finds the best PI, PID or DAPI controller, under the faults and the limits."""

    @job
    def simulate(
        self, gain: AnyGain | None = None, *, controller: Controller | None = None,
        event: str | None = None, condition: int | None = None,
        initial_state: ArrayLike | Mapping[str, float] | None = None, trajectories: bool = False,
        dither: bool = False, max_dither: float | Sequence[float] = (), seconds: float | None = None,
        rollouts: int | None = None, warmup: float | None = None, load: Load | None = None, band: float = 0.01,
        seed: int = 1, threads: int | None = None, set: Settings = (), fault: Faults = (), broker: str | None = None,
        workers: bool = False, run: str | None = None, timeout: float = 30, out: AnyPath | None = None,
        progress: bool = True,
    ) -> Result:
        """Runs a gain through the agents, or a controller of your own, and counts their messages.

        `controller(agent, view)` is called once a tick for each agent. It returns that agent's inputs, with a row for
        each rollout. If the network has `controller.sends`, each row ends with so many further values. They go out with
        the agent's next measurement, and its neighbours find them in `view.sent`.
        """

    @job
    def assess(
        self, gain: AnyGain | Controller | Sequence[AnyGain | Controller] | Mapping[str, AnyGain | Controller] = (), *,
        controller: Controller | Sequence[Controller] | Mapping[str, Controller] | None = None, name: Names = (),
        event: Names = (), tolerate: Faults = (), require: Settings = (), executor: Executor | None = None,
        seconds: float | None = None, rollouts: int | None = None, warmup: float | None = None,
        load: Load | None = None, seed: int = 1, threads: int | None = None, set: Settings = (), fault: Faults = (),
        broker: str | None = None, workers: bool = False, run: str | None = None, timeout: float = 30,
        out: AnyPath | None = None, progress: bool = True,
    ) -> Result:
        """Says which controllers meet the requirements in every test. Give a list of gains and functions, or a dict by name.

        The result's `assessment` is a frame with a row for each test and controller, and `passed` lists those that pass.
        That list is empty if none does, and nothing is raised.
        """

    @job
    def analyze(
        self, gain: AnyGain, *, max_delay: float | None = None, no_margins: bool = False, threads: int | None = None,
        set: Settings = (), fault: Faults = (), out: AnyPath | None = None, progress: bool = True,
    ) -> Result:
        """Computes a gain's stability, cost and risk exactly, and the loss and delay that it can take."""

    @job
    def contingency(
        self, gain: AnyGain | None = "optimal", *, controller: Controller | None = None, pairs: bool = False,
        executor: Executor | None = None, seconds: float | None = None,
        rollouts: int | None = None, warmup: float | None = None, load: Load | None = None, seed: int = 1,
        threads: int | None = None, set: Settings = (), fault: Faults = (), broker: str | None = None,
        workers: bool = False, run: str | None = None, timeout: float = 30, out: AnyPath | None = None,
        progress: bool = True,
    ) -> Result:
        """Ranks each link's cut, each agent's crash, and each trip of a line or a unit by its damage."""

    @job
    def sweep(
        self, gain: AnyGain | None = "optimal", *, vary: Settings = (), trade_off: bool = False,
        controller: Controller | None = None, executor: Executor | None = None,
        budget: int | None = None, seeds: int = 4, seconds: float | None = None, rollouts: int | None = None,
        warmup: float | None = None, load: Load | None = None, seed: int = 1, threads: int | None = None,
        set: Settings = (), fault: Faults = (), broker: str | None = None, workers: bool = False,
        run: str | None = None, timeout: float = 30, out: AnyPath | None = None, progress: bool = True,
    ) -> Result:
        """Measures cost, risk and traffic over a grid of settings: `vary={"communication.every": [1, 2, 4]}`."""

    @job
    def theory(
        self, gain: AnyGain | None = "optimal", *, alpha: float = 1000, points: int = 100, seed: int = 1,
        samples: int | None = None, cap: float | None = None, scaling: Literal["none", "states"] | None = None,
        cost_unit: float | None = None, epsilon: float | None = None, set: Settings = (), out: AnyPath | None = None,
        progress: bool = True,
    ) -> Result:
        """Evaluates the constants of the paper's theorems around a gain."""

    @job
    def check(
        self, gain: AnyGain | None = None, *, set: Settings = (), fault: Faults = (), out: AnyPath | None = None,
        progress: bool = True,
    ) -> Result:
        """Says what the network holds, and whether a gain fits it."""

    @job
    def export(
        self, gain: AnyGain | None = "start", *, plots: Result | AnyPath | None = None, code: Literal["c"] | None = None,
        set: Settings = (), out: AnyPath | None = None, progress: bool = True,
    ) -> Result:
        """Gives files for NumPy, MATLAB and graph tools, and a result's `plots` as SVG; or each agent as `code`."""


@job
def paper(
    *, seeds: int = 3, converge: bool = False, seed: int = 1, threads: int | None = None, out: AnyPath | None = None,
    progress: bool = True,
) -> Result:
    """Repeats the paper's experiment, and judges each of its claims."""


@job
def identify(
    logs: Logs, *, inputs: Names = (), outputs: Names = (), test: Logs = (), base: Mapping[str, float] | Names = (),
    feedthrough: Literal["yes", "no"] | None = None, set: Settings = (), out: AnyPath | None = None, progress: bool = True,
) -> Result:
    """Fits a linear model to the columns that `inputs` and `outputs` name, with no network. See `Network.identify`."""


def report(*results: Result | AnyPath, out: AnyPath | None = None, progress: bool = True) -> Result:
    """Compares several results or output folders; or rebuilds the page of one. With `out`, it writes that folder."""
    return run_job("report", {"folders": results, "out": out, "progress": progress})
