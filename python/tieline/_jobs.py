"""Runs a job in this process, and makes a result of what it leaves."""

import functools
import inspect
import json
import shutil
import sys
import textwrap
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar, cast

from . import _native
from ._agents import Agent
from ._controllers import Run, Steering
from ._executor import Cases
from ._options import named_values
from ._results import Gain, Result
from ._simulator import Simulator
from .errors import InputError, JobError, warn_once

Function = TypeVar("Function", bound=Callable[..., Any])

QUIET_SECONDS = 1.5
REDRAW_SECONDS = 0.2
LONGEST_PAUSE = 60.0
BAR_WIDTH = 20

# The options that only the package has.
OWN_OPTIONS = {
    "progress": "Whether a long job shows its progress on standard error",
    "controller": "A function of an agent's name and its `View` of all rollouts, in place of a gain. It may be `Triggered`",
    "initial_state": "Where each rollout begins: a value for each of the model's `state_names`, or a dict of some by name",
    "executor": "One of `concurrent.futures`, such as a process pool or Dask's, to which the cases are handed",
}


class Progress:
    """A job's progress: a bar in a terminal or a notebook, and a line now and then in a log."""

    def __init__(self) -> None:
        self._start, self._due, self._width = time.monotonic(), QUIET_SECONDS, 0
        self._redraws = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())

    def show(self, line: str, percent: int | None) -> None:
        seconds = time.monotonic() - self._start
        if seconds < self._due:
            return
        line = f"{line} ({seconds:.0f} s)"
        if not self._redraws:
            self._due = seconds + min(seconds, LONGEST_PAUSE)
            print(line, file=sys.stderr)
            return
        if percent is not None:
            line = f"{'█' * (percent * BAR_WIDTH // 100):░<{BAR_WIDTH}} {line}"
        line = line[: shutil.get_terminal_size((120, 0)).columns - 1]
        print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
        self._due, self._width = seconds + REDRAW_SECONDS, len(line)

    def clear(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = 0


class Supervisor:
    """Receives a running job's events. At the end it issues the job's warnings, except those already in `warned`."""

    def __init__(self, warned: set[str], shows_progress: bool = True, steering: Sequence[Steering] = ()) -> None:
        self._steering = steering
        self.run: Run | None = None
        self.cases: Cases | None = None
        self.tables: dict[str, bytes] = {}
        self._bar = Progress() if shows_progress else None
        self._warned = set(warned)
        self._warnings: list[str] = []

    def outlines(self) -> list[tuple[str, bool, bool]]:
        return [controller.outline() for controller in self._steering]

    def begin(self, position: int, network: _native.Network) -> None:
        self.run = self._steering[position].begin(network)

    def progress(self, line: str, percent: int | None) -> None:
        if self._bar:
            self._bar.show(line, percent)

    def warning(self, text: str) -> None:
        self._warnings.append(text)

    def follow(self, work: Callable[..., Any], *arguments: Any) -> Any:
        try:
            returned = work(*arguments, self)
        finally:
            if self._bar:
                self._bar.clear()
            if self.cases:
                self.cases.cancel()
        warn_once(self._warnings, self._warned)
        return returned


def run_job(
    job: str,
    options: Mapping[str, Any],
    network: _native.Network | None = None,
    warned: set[str] | None = None,
    agents: Mapping[str, Agent] | None = None,
    steering: Sequence[Steering] = (),
    simulator: Simulator | None = None,
) -> Result:
    """Runs a job. If `agents` is given and the job leaves a gain, the result is a `Gain`."""
    options = dict(options)
    supervisor = Supervisor(warned or set(), options.pop("progress", True), steering)
    if job in ("assess", "sweep", "contingency") and (executor := options.pop("executor", None)) is not None:
        if options.get("broker"):
            raise InputError("give either `executor` or `broker`")
        supervisor.cases = Cases(executor, simulator)
    values = list(named_values(options, supervisor.tables))
    summary, files, failure = supervisor.follow(_native.run, job, network, values)
    result = Result(json.loads(summary), dict(files))
    if agents is not None and "gain.json" in result.files:
        result = Gain(result.summary, result.files, agents)
    # That no controller passes is an answer, and the table that shows it is what the caller has asked for.
    if failure is not None and job != "assess":
        error = JobError(failure)
        error.result = result
        raise error
    return result


def job(declared: Function) -> Function:
    """Turns a bare signature into a job. Only the options that a call gives are passed on, and the docstring lists all."""
    name, signature = declared.__name__, inspect.signature(declared)

    @functools.wraps(declared)
    def call(*arguments: Any, **keywords: Any) -> Result:
        known = {key: keywords.pop(key) for key in list(keywords) if key in signature.parameters}
        options = signature.bind(*arguments, **known).arguments | keywords
        network = options.pop("self", None)
        return run_job(name, options) if network is None else cast(Result, network._job(name, options))

    described = OWN_OPTIONS | {option: text for option, text, *_ in _native.options_of(name)}
    lines = [inspect.cleandoc(declared.__doc__ or ""), "", "Parameters", "----------"]
    for option in filter(described.__contains__, signature.parameters):
        lines += [option, textwrap.indent(textwrap.fill(described[option], 100), "    ")]
    call.__doc__ = "\n".join(lines)
    return cast(Function, call)
