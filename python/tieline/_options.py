"""The options of the jobs. Each is the program's flag, with `_` for `-`; `tieline help COMMAND` explains them."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike, fspath
from typing import Any, Literal, TypedDict

import numpy as np

from . import _native
from .errors import InputError

AnyPath = str | PathLike[str]
Load = Literal["all", "noise", "steps"]
Settings = str | Sequence[str] | Mapping[str, Any]


class Output(TypedDict, total=False):
    out: AnyPath | None
    progress: bool


class Changes(Output, total=False):
    set: Settings


class Faults(Changes, total=False):
    fault: str | Sequence[str]


class Engine(Faults, total=False):
    seed: int
    threads: int
    broker: str
    workers: bool
    run: str
    timeout: float


class Test(Engine, total=False):
    seconds: float
    rollouts: int
    warmup: float
    load: Load


class Simulate(Test, total=False):
    band: float


class Tune(Simulate, total=False):
    objective: Literal["cost", "itae", "ise", "iae"]
    shared: bool


class Contingency(Test, total=False):
    pairs: bool


class Sweep(Test, total=False):
    vary: Settings
    trade_off: bool
    budget: int
    seeds: int


class Analyze(Faults, total=False):
    max_delay: float


class Solve(Faults, total=False):
    multiplier: float | Sequence[float]


class Design(Engine, total=False):
    links: int
    bytes_per_second: float
    within: float
    price: float
    candidates: AnyPath
    one_way: bool
    survive: int


class Algorithms(TypedDict, total=False):
    samples: int
    cap: float
    scaling: Literal["none", "states"]
    cost_unit: float
    epsilon: float


class Theory(Changes, Algorithms, total=False):
    alpha: float
    points: int
    seed: int


class Learning(Algorithms, total=False):
    budget: int
    resume: AnyPath
    checkpoint_every: float
    method: Literal["sgdmax", "gdmax"]
    estimator: Literal["paired", "one-point"]
    step: float
    radius: float
    horizon: int
    average: float
    iterations: int


class Learn(Engine, Learning, total=False):
    load: Load
    seconds: float


class Run(Simulate, Learning, total=False):
    learn_load: Load


class Paper(Output, total=False):
    seeds: int
    converge: bool
    seed: int
    threads: int


def flags(options: Mapping[str, Any]) -> list[str]:
    """`None` and `False` leave a flag out, a list repeats it, and a dict gives it KEY=VALUE for each entry."""
    arguments = []
    for name, given in options.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(given, bool | np.bool_):
            arguments += [flag] if given else []
        elif isinstance(given, Mapping):
            if name not in ("set", "vary"):
                raise InputError(f"`{name}` takes no dict; give it as the program does")
            spelled = alternatives if name == "vary" else word
            arguments += [f"{flag}={key}={spelled(value)}" for key, value in given.items()]
        elif given is not None:
            arguments += [f"{flag}={word(value)}" for value in listed(given)]
    return arguments


def listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def word(value: Any) -> str:
    """A value as it is written in a flag."""
    if isinstance(value, str | PathLike):
        return str(fspath(value))
    return "none" if value is None else _native.toml_value(value).removesuffix(".0")


def alternatives(values: Any) -> str:
    return ",".join(map(word, listed(values)))
