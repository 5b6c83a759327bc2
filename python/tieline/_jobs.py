"""Runs a job in this process, and makes a result of what it leaves."""

import functools
import inspect
import json
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from . import _native
from ._agents import Agent
from ._executor import Cases
from ._options import named_values
from ._progress import Progress
from ._results import Gain, Result
from ._simulator import Simulator
from ._warnings import warn_of
from ._words import in_python_words
from .errors import InputError, JobError

Steering = Callable[[int, bytearray], bytes]
Function = TypeVar("Function", bound=Callable[..., Any])

# The options that only the package has.
OWN_OPTIONS = {
    "progress": "Whether a long job shows its progress on standard error",
    "controller": "A function of an agent's name and its `View` of all rollouts, in place of a gain",
    "initial_state": "Where each rollout begins: a value for each of the model's `state_names`, or a dict of some by name",
    "executor": "One of `concurrent.futures`, such as a process pool or Dask's, to which the cases are handed",
}


class Supervisor:
    """Answers a running job. It passes the job's warnings on at the end, but for those that are `warned` of already."""

    def __init__(self, warned: set[str], shows_progress: bool = True, steering: Steering | None = None) -> None:
        self.steering = steering
        self.cases: Cases | None = None
        self.tables: dict[str, bytes] = {}
        self._bar = Progress() if shows_progress else None
        self._warned = set(warned)
        self._warnings: list[str] = []

    def progress(self, line: str, percent: int | None) -> None:
        if self._bar:
            self._bar.show(line, percent)

    def warning(self, text: str) -> None:
        self._warnings.append(text)

    def follow(self, work: Callable[..., Any], *arguments: Any) -> Any:
        try:
            left = work(*arguments, self)
        finally:
            if self._bar:
                self._bar.clear()
            if self.cases:
                self.cases.cancel()
        warn_of(self._warnings, self._warned)
        return left


def carry_out(
    job: str,
    options: Mapping[str, Any],
    network: _native.Network | None = None,
    warned: set[str] | None = None,
    agents: Mapping[str, Agent] | None = None,
    steering: Steering | None = None,
    simulator: Simulator | None = None,
) -> Result:
    """With `agents`, a result that has a gain is a `Gain`."""
    options = dict(options)
    supervisor = Supervisor(warned or set(), options.pop("progress", True), steering)
    if job in ("sweep", "contingency") and (executor := options.pop("executor", None)) is not None:
        if options.get("broker"):
            raise InputError("give either `executor` or `broker`")
        supervisor.cases = Cases(executor, simulator)
    values = list(named_values(options, supervisor.tables))
    summary, files, failure = supervisor.follow(_native.run, job, network, values)
    result = Result(json.loads(summary), dict(files))
    if agents is not None and "gain.json" in result.files:
        result = Gain(result.summary, result.files, agents)
    if failure is not None:
        error = JobError(failure)
        error.result = result
        raise error
    return result


def job(declared: Function) -> Function:
    """Makes a job of a signature. The job gets only the options that a call gives, and describes each in the docstring."""
    name, signature = declared.__name__, inspect.signature(declared)

    @functools.wraps(declared)
    def call(*arguments: Any, **keywords: Any) -> Result:
        known = {key: keywords.pop(key) for key in list(keywords) if key in signature.parameters}
        options = signature.bind(*arguments, **known).arguments | keywords
        network = options.pop("self", None)
        return carry_out(name, options) if network is None else cast(Result, network._job(name, options))

    described = OWN_OPTIONS | {option: text for option, text, *_ in _native.options_of(name)}
    lines = [inspect.cleandoc(declared.__doc__ or ""), "", "Parameters", "----------"]
    for option in filter(described.__contains__, signature.parameters):
        lines += [option, textwrap.indent(textwrap.fill(in_python_words(described[option]), 100), "    ")]
    call.__doc__ = "\n".join(lines)
    return cast(Function, call)
